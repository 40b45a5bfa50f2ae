"""The works that the methods cite. A report lists those whose citation stands in its text."""

import re
from collections.abc import Iterable

# By their citations, as in "(Rubin 1987)".
REFERENCES = {
    "Antonelli et al. 2020": (
        "Antonelli J, Mazumdar M, Bellinger D, Christiani DC, Wright R, Coull BA. Estimating the "
        "health effects of environmental mixtures using Bayesian semiparametric regression and "
        "sparsity inducing priors. Annals of Applied Statistics 2020;14(1):257–275. "
        "doi:10.1214/19-AOAS1307"
    ),
    "Armstrong et al. 2014": (
        "Armstrong BG, Gasparrini A, Tobias A. Conditional Poisson models: a flexible alternative "
        "to conditional logistic case cross-over analysis. BMC Medical Research Methodology "
        "2014;14:122. doi:10.1186/1471-2288-14-122"
    ),
    "Belloni et al. 2014": (
        "Belloni A, Chernozhukov V, Hansen C. Inference on treatment effects after selection among "
        "high-dimensional controls. Review of Economic Studies 2014;81(2):608–650."
    ),
    "Breslow 1974": (
        "Breslow N. Covariance analysis of censored survival data. Biometrics 1974;30(1):89–99."
    ),
    "Breslow et al. 1978": (
        "Breslow NE, Day NE, Halvorsen KT, Prentice RL, Sabai C. Estimation of multiple relative "
        "risk functions in matched case-control studies. American Journal of Epidemiology "
        "1978;108(4):299–307."
    ),
    "Cox 1972": (
        "Cox DR. Regression models and life-tables. Journal of the Royal Statistical Society, "
        "Series B 1972;34(2):187–202. doi:10.1111/j.2517-6161.1972.tb00899.x"
    ),
    "Dunn and Smyth 1996": (
        "Dunn PK, Smyth GK. Randomized quantile residuals. Journal of Computational and Graphical "
        "Statistics 1996;5(3):236–244. doi:10.1080/10618600.1996.10474708"
    ),
    "Gelman 2006": (
        "Gelman A. Prior distributions for variance parameters in hierarchical models. Bayesian "
        "Analysis 2006;1(3):515–534. doi:10.1214/06-BA117A"
    ),
    "George and McCulloch 1993": (
        "George EI, McCulloch RE. Variable selection via Gibbs sampling. Journal of the American "
        "Statistical Association 1993;88(423):881–889. doi:10.1080/01621459.1993.10476353"
    ),
    "Grambsch and Therneau 1994": (
        "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on weighted "
        "residuals. Biometrika 1994;81(3):515–526. doi:10.1093/biomet/81.3.515"
    ),
    "Imai, Keele and Tingley 2010": (
        "Imai K, Keele L, Tingley D. A general approach to causal mediation analysis. "
        "Psychological Methods 2010;15(4):309–334. doi:10.1037/a0020761"
    ),
    "Imai, Keele and Yamamoto 2010": (
        "Imai K, Keele L, Yamamoto T. Identification, inference and sensitivity analysis for "
        "causal mediation effects. Statistical Science 2010;25(1):51–71. doi:10.1214/10-STS321"
    ),
    "Kalbfleisch 1978": (
        "Kalbfleisch JD. Non-parametric Bayesian analysis of survival time data. Journal of the "
        "Royal Statistical Society, Series B 1978;40(2):214–221."
    ),
    "Keil et al. 2020": (
        "Keil AP, Buckley JP, O'Brien KM, Ferguson KK, Zhao S, White AJ. A quantile-based "
        "g-computation approach to addressing the effects of exposure mixtures. Environmental "
        "Health Perspectives 2020;128(4):047004. doi:10.1289/EHP5838"
    ),
    "McCullagh 1980": (
        "McCullagh P. Regression models for ordinal data. Journal of the Royal Statistical "
        "Society, Series B 1980;42:109–127."
    ),
    "O'Brien et al. 2016": (
        "O'Brien KM, Upson K, Cook NR, Weinberg CR. Environmental chemicals in urine and blood: "
        "improving methods for creatinine and lipid adjustment. Environmental Health Perspectives "
        "2016;124(2):220–227. doi:10.1289/ehp.1509693"
    ),
    "Peterson and Harrell 1990": (
        "Peterson B, Harrell FE. Partial proportional odds models for ordinal response variables. "
        "Applied Statistics 1990;39(2):205–217. doi:10.2307/2347760"
    ),
    "Prentice et al. 1978": (
        "Prentice RL, Kalbfleisch JD, Peterson AV, Flournoy N, Farewell VT, Breslow NE. The "
        "analysis of failure times in the presence of competing risks. Biometrics "
        "1978;34(4):541–554."
    ),
    "Rubin 1987": (
        "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987. "
        "doi:10.1002/9780470316696"
    ),
    "Savitsky and Toth 2016": (
        "Savitsky TD, Toth D. Bayesian estimation under informative sampling. Electronic Journal "
        "of Statistics 2016;10(1):1677–1708. doi:10.1214/16-EJS1153"
    ),
    "VanderWeele and Ding 2017": (
        "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the "
        "E-value. Annals of Internal Medicine 2017;167(4):268–274. doi:10.7326/M16-2607"
    ),
    "Vehtari et al. 2021": (
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C. Rank-normalization, folding, "
        "and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis "
        "2021;16(2):667–718. doi:10.1214/20-BA1221"
    ),
    "Wang et al. 2020": (
        "Wang G, Sarkar A, Carbonetto P, Stephens M. A simple new approach to variable selection "
        "in regression, with application to genetic fine mapping. Journal of the Royal "
        "Statistical Society, Series B 2020;82:1273–1300. doi:10.1111/rssb.12388"
    ),
    "Watanabe 2010": (
        "Watanabe S. Asymptotic equivalence of Bayes cross validation and widely applicable "
        "information criterion in singular learning theory. Journal of Machine Learning Research "
        "2010;11:3571–3594."
    ),
    "Williams and Savitsky 2021": (
        "Williams MR, Savitsky TD. Uncertainty estimation for pseudo-Bayesian inference under "
        "complex sampling. International Statistical Review 2021;89(1):72–107. "
        "doi:10.1111/insr.12376"
    ),
    "Yiu et al. 2025": (
        "Yiu A, Fong E, Holmes C, Rousseau J. Semiparametric posterior corrections. Journal of "
        "the Royal Statistical Society, Series B 2025;87(4):1025–1054. doi:10.1093/jrsssb/qkaf005"
    ),
    "Zhang and Zhang 2014": (
        "Zhang C-H, Zhang SS. Confidence intervals for low dimensional parameters in high "
        "dimensional linear models. Journal of the Royal Statistical Society, Series B "
        "2014;76(1):217–242. doi:10.1111/rssb.12026"
    ),
}


def cited_in(paragraphs: Iterable[str]) -> list[str]:
    """The full references, by their first authors."""
    text = " ".join(paragraphs).replace(" (", " ")  # "Cox (1972)" cites it too.
    cited = (key for key in REFERENCES if re.search(rf"\b{re.escape(key)}[);]", text))
    return sorted(REFERENCES[key] for key in cited)

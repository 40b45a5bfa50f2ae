\name{coexposure}
\alias{coexposure}
\alias{coexposure_compare}
\alias{coexposure_scan}
\alias{coexposure_load}
\title{Fit the health effects of a mixture of exposures}
\description{
\code{coexposure} finds which exposures are associated with an outcome, along what curves, and which
act together. \code{coexposure_compare} also fits variants of the analysis and subgroups.
\code{coexposure_scan} fits each of many outcomes, and selects findings at a false discovery rate.
\code{coexposure_load} reads a fit that \code{fit$save()}, Python or the command wrote.
}
\usage{
coexposure(formula, data, family = NULL, subset = NULL, ...)

coexposure_compare(formula, data, family = NULL, subset = NULL, ..., variants = NULL)

coexposure_scan(formula, data, family = NULL, subset = NULL, ...)

coexposure_load(path)
}
\arguments{
\item{formula}{Such as \code{y ~ mixture(log(lead), log(zinc)) + age + factor(site)}. A scan has
  \code{cbind(y1, y2)} or a quoted pattern on the left.}
\item{data}{A data frame, a design from \code{survey::svydesign}, or imputations from
  \code{mice::mice}. A factor's first level is its reference, and an ordered factor is an ordered
  exposure. A column whose values all have haven's labels is categorical. Rows with \code{NA} are
  left out with a warning, unless \code{missing = "impute"}.}
\item{family}{\code{gaussian()}, which is the default, \code{binomial()},
  \code{binomial("probit")}, \code{poisson()} or \code{"ordinal"}. Counts are fitted by negative
  binomial regression, so they may be overdispersed. A \code{Surv()} outcome needs none.}
\item{subset}{The rows to analyse, as in \code{\link[stats]{lm}}. The others are counted among the
  exclusions, and stay in a survey's design.}
\item{...}{Any other keyword of the library's study, family, model or sampling, by its name in the
  manual, such as \code{mediators}, \code{labels}, \code{ties}, \code{max_order} or \code{draws}.
  Columns go in quotes. A mapping is a named vector or list, and so are \code{detection} and
  \code{dilution}: \code{detection = list(limits = c(lead = 0.1))}. \code{model = "fixed"} fits the
  published model. \code{seed} is drawn from R's generator, so \code{set.seed} fixes the result.
  \code{progress} shows a bar, by default in an interactive session. A comparison also takes
  \code{subgroups}, and a scan \code{fdr}.}
\item{variants}{A named list. Each is a formula, as for \code{\link[stats]{update}}, or a list of the
  keywords that differ.}
\item{path}{A saved fit, such as \file{fit.nc}.}
}
\section{Terms}{
\describe{
\item{\code{mixture(a, b)}}{The exposures. Each may also be a pattern in quotes, or a vector of
  names. With \code{log(a)}, \code{log(a + 1)}, \code{log2} or \code{log10}, the model uses the log,
  and tables keep the name and the units of \code{a}.}
\item{\code{mixture(a, b) * sex}}{The effects may differ by \code{sex}.}
\item{\code{s(age)}, \code{s(day, df = 35)}}{A smooth covariate. With \code{df}, it is the natural
  spline of \code{ns(day, 35)}, which may be written too.}
\item{\code{(1 | id)}}{A random intercept.}
\item{\code{Surv(time, event)}, \code{Surv(start, stop, event)}}{Cox regression. If the event is a
  factor, its first level is censoring, its second is the event unless \code{event} names another,
  and the rest compete. Name \code{person} if people have several rows.}
\item{\code{strata(centre)}}{Baseline hazards of their own; with \code{binomial()} matched sets; and
  with \code{poisson()} conditional Poisson regression.}
\item{\code{offset(log(years))}}{A count's time at risk.}
}
Any other term that gives one column is a covariate. Covariates are not multiplied in the formula,
since the fit adds their curves and products where those could confound. \code{fit$adjustment()}
lists them.
}
\section{Conditions}{
Errors have the class \code{coexposure_error}, and within it \code{coexposure_input_error},
\code{coexposure_setup_error} or \code{coexposure_internal_error}. Warnings have the class
\code{coexposure_warning}, and may be a \code{coexposure_data_warning} or a
\code{coexposure_convergence_warning}.
}
\value{
A fit or a comparison, whose \link[=coexposure_fit]{methods} give data frames. A scan is a data frame
with a row for each outcome and exposure.
}
\examples{
\dontrun{
set.seed(1)
fit <- coexposure(log(Ozone) ~ mixture(Solar.R, Wind, Temp) + factor(Month), airquality)
fit
fit$single_effects(scale = "percent")
plot(fit, "curves")

both <- coexposure_compare(log(Ozone) ~ mixture(Wind, Temp) + factor(Month), airquality,
  variants = list(Crude = ~ . - factor(Month))
)
both$effects()
}
}

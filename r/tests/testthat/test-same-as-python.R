d <- study_data()
usual <- "exposures=['lead', 'zinc'], log=['lead', 'zinc'], "

# The left side and further terms, further arguments, and the same in Python.
cases <- list(
  continuous = list(
    y ~ . + factor(site) + sex, list(),
    "outcome='y', covariates=['age', 'site', 'sex'], categorical='site'"
  ),
  logistic = list(
    ill ~ ., list(family = binomial()), "outcome='ill', family=cx.Binary(link='logit')"
  ),
  probit = list(ill ~ ., list(family = binomial("probit")), "outcome='ill', family='binary'"),
  matched = list(
    case ~ . + strata(id), list(family = binomial), "outcome='case', family=cx.Binary(matched='id')"
  ),
  `counts in strata` = list(
    visits ~ . + strata(site, sex), list(family = "poisson"),
    "outcome='visits', family=cx.Count(strata=['site', 'sex'])"
  ),
  ordinal = list(grade ~ ., list(family = "ordinal"), "outcome='grade', family='ordinal'"),
  survival = list(
    Surv(entry, time, died) ~ . + strata(sex), list(ties = "breslow"),
    "outcome='died', family=cx.Survival('time', entry='entry', strata='sex', ties='breslow')"
  ),
  competing = list(
    Surv(time, cause) ~ ., list(),
    "outcome='cause', family=cx.Survival('time', event='cancer', censor_code='alive')"
  ),
  clusters = list(y ~ . + (1 | id), list(), "outcome='y', cluster='id'"),
  smooth = list(
    y ~ . - age + s(age) + s(iron, df = 3), list(),
    "outcome='y', covariates=['age', 'iron'], smooth={'age': None, 'iron': 3}"
  ),
  modifiers = list(
    y ~ . + mixture(log(lead), log(zinc)) * sex, list(), "outcome='y', modifiers='sex'"
  ),
  subset = list(y ~ ., list(subset = quote(age > 30)), "outcome='y', where='age>30'"),
  frequencies = list(y ~ ., list(frequency = "people"), "outcome='y', frequency='people'"),
  dilution = list(
    y ~ ., list(dilution = list(by = "creatinine")),
    "outcome='y', dilution=cx.Dilution('creatinine')"
  ),
  lags = list(
    y ~ ., list(lags = list(later = c("iron", "bp"))), "outcome='y', lags={'later': ['iron', 'bp']}"
  )
)

for (name in names(cases)) {
  test_that(paste("the tables are Python's:", name), {
    needs_python()
    case <- cases[[name]]
    formula <- update(y ~ mixture(log(lead), log(zinc)) + age, case[[1]])
    fit <- quietly(do.call(coexposure, c(list(formula, d, seed = 1), case[[2]], brief)))
    covariates <- if (!grepl("covariates", case[[3]])) "covariates='age', "
    expect_as_python(fit, d, paste0(usual, covariates, case[[3]]))
  })
}

test_that("logs, shifts and an offset are the library's", {
  needs_python()
  fit <- quick(visits ~ mixture(log(lead + 1), log10(zinc)) + log(age) + offset(log(years)), d,
    family = poisson()
  )
  expect_equal(predict(fit, d)$estimate, predict(fit)$estimate)
  expect_as_python(fit, d, paste(
    "outcome='visits', exposures=['lead', 'zinc'], covariates='age', log_shift={'lead': 1},",
    "log=['lead', 'zinc', 'age', 'years'], family=cx.Count(offset='years')"
  ))
})

test_that("limits in text and gaps are drawn as in Python", {
  needs_python()
  d$lead <- ifelse(d$lead < 0.4, "<0.4", format(d$lead))
  d$age[1:9] <- NA
  fit <- quick(y ~ mixture(log(lead), log(zinc)) + age, d, detection = list(), missing = "impute")
  keywords <- "outcome='y', covariates='age', detection=cx.Detection(), missing='impute'"
  expect_as_python(fit, d, paste0(usual, keywords))
})

test_that("mediation is Python's", {
  needs_python()
  fit <- quick(y ~ mixture(log(lead), log(zinc)), d, mediators = "bp")
  keywords <- paste0(usual, "outcome='y', mediators='bp'")
  expect_same_table(
    quietly(fit$mediation(controlled = c(0, 1))),
    from_file(d, keywords, "mediation(controlled=[0, 1])")
  )
  expect_same_table(
    fit$mediators$bp$inclusion(), from_file(d, keywords, "mediators['bp'].inclusion()")
  )
})

test_that("a svydesign is a survey, and its subset keeps every sampling unit", {
  needs_python()
  skip_if_not_installed("survey")
  design <- survey::svydesign(~unit, strata = ~stratum, weights = ~weight, nest = TRUE, data = d)
  formula <- y ~ mixture(log(lead), log(zinc)) + age
  keywords <- "outcome='y', covariates='age', survey=cx.Survey('weight', 'stratum', 'unit')"
  expect_as_python(quick(formula, design), d, paste0(usual, keywords))
  part <- subset(design, unit > 0)
  expect_as_python(quick(formula, part), d, paste0(usual, keywords, ", where='unit>0'"))
  expect_error(quick(formula, survey::as.svrepdesign(design)), "svyrep.design")
})

test_that("mice's imputations are stacked", {
  needs_python()
  suppressWarnings(skip_if_not_installed("mice")) # Some builds of lme4 warn as they load.
  d$age[1:30] <- NA
  imputed <- mice::mice(d[c("y", "lead", "zinc", "age")], m = 2, printFlag = FALSE, seed = 1)
  expect_as_python(
    quick(y ~ mixture(log(lead), log(zinc)) + age, imputed), mice::complete(imputed, "long"),
    paste0(usual, "outcome='y', covariates='age', imputation_column='.imp'")
  )
})

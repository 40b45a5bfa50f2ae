d <- study_data()

test_that("a term that cannot be honoured is an error in R's words", {
  refused <- list(
    "random slopes" = y ~ mixture(lead) + (age | id),
    "one random intercept" = y ~ mixture(lead) + (1 | id) + (1 | site),
    "one column. For a curve, use s" = y ~ mixture(lead) + poly(age, 2),
    "s\\(x, df = 6\\)" = y ~ mixture(lead) + s(age, k = 5),
    "s\\(age, bs" = y ~ mixture(lead) + s(age, bs = "cr"),
    "with commas" = y ~ mixture(lead + zinc),
    "age:sex .* adds their products" = y ~ mixture(lead) + age * sex,
    "always has an intercept" = y ~ mixture(lead) - 1,
    "'.' in formula" = y ~ mixture(lead) + .,
    "needs exposures" = y ~ lead + age,
    "I\\(lead\\^2\\) .* holds an exposure" = y ~ mixture(lead) + I(lead^2),
    "lead .* holds an exposure" = y ~ mixture(log(lead)) + lead,
    "sqrt\\(zinc\\) .* holds an exposure" = y ~ mixture("zi*") + sqrt(zinc),
    "For a modifier" = y ~ mixture(lead) * sex + mixture(zinc),
    "two sides" = ~ mixture(lead),
    "object 'led' not found" = y ~ mixture(led),
    "write \\(1 \\| id\\)" = Surv(time, died) ~ mixture(lead) + cluster(id),
    "Use Surv\\(time, event\\)" = Surv(entry, time, type = "interval2") ~ mixture(lead),
    "in `frequency`" = cbind(ill, 1 - ill) ~ mixture(lead)
  )
  for (words in names(refused)) {
    expect_error(coexposure(refused[[words]], d), words, class = "coexposure_input_error")
  }
  expect_error(coexposure(y ~ mixture(lead), d, Gamma()), "Gamma with the inverse link")
  expect_error(coexposure(y ~ mixture(lead), d, subset = c(1, 1)), "different rows")
})

test_that("covariates' expressions have the columns and the effects of lm()", {
  needs_python()
  covariates <- ~ age + sex + I(age^2) + log(age) + relevel(factor(site), "20") + scale(iron)
  fit <- quick(update(covariates, y ~ mixture(log(lead)) + .), d,
    linear_covariates = TRUE, always = "lead", max_df = 1
  )
  reference <- lm(update(covariates, y ~ log(lead) + .), d)
  ours <- fit$covariate_effects()
  theirs <- summary(reference)$coefficients[-(1:2), ]
  expect_equal(ours$covariate[3:4], c("I(age^2)", "log(age)"))
  # The Monte Carlo error of 100 draws is a tenth of a standard error.
  expect_lt(max(abs(ours$estimate - theirs[, 1]) / theirs[, 2]), 0.4)
  rows <- d[1:9, c("lead", "age", "sex", "site", "iron")]
  expected <- predict(reference, rows, se.fit = TRUE)
  expect_lt(max(abs(predict(fit, rows)$estimate - expected$fit) / expected$se.fit), 0.4)
})

test_that("exposures may be a pattern or a vector of names, and keep their own units", {
  needs_python()
  metals <- c("lead", "zinc")
  table <- quick(y ~ mixture(log(metals), "ir*"), d)$single_effects(others_at = 0.5)
  expect_equal(table$exposure, c(metals, "iron"))
  expect_equal(table$high[1], quantile(d$lead, 0.75, names = FALSE), tolerance = 1e-3)
})

test_that("ratios keep their units, text is categories, and scale() predicts as it fitted", {
  needs_python()
  d$code <- rep_len(c("01", "02", "10"), 240)
  fit <- quick(
    y ~ mixture(log(lead / creatinine), log(zinc / creatinine)) + creatinine + code +
      scale(age), d
  )
  high <- quantile(d$lead / d$creatinine, 0.75, names = FALSE)
  expect_equal(fit$single_effects()$high[1], high, tolerance = 1e-3)
  expect_equal(sum(fit$covariate_effects()$covariate == "code"), 2)
  expect_equal(predict(fit, d[1:5, ])$estimate, predict(fit)$estimate[1:5])
})

test_that("events are coded as glm() and Surv() code them", {
  needs_python()
  effects <- function(...) quick(...)$single_effects()$estimate
  d$answer <- factor(ifelse(d$ill == 1, "no", "yes"), c("yes", "no"))
  expect_equal(
    effects(answer ~ mixture(lead), d, binomial), effects(y > 0 ~ mixture(lead), d, binomial)
  )
  d$usual <- factor(d$ill, 0:1, c("yes", "no"))
  d$turned <- factor(d$ill, 1:0, c("ill", "well"))
  scanned <- quick(cbind(usual, turned) ~ mixture(lead), d, binomial, run = coexposure_scan)
  expect_equal(scanned$estimate[match(c("usual", "turned"), scanned$outcome)] > 1, c(TRUE, FALSE))
  other <- list(Turned = list(outcome = "turned"))
  both <- quick(usual ~ mixture(lead), d, binomial, variants = other, run = coexposure_compare)
  expect_equal(both$effects()$estimate > 1, c(TRUE, FALSE))
  expected <- effects(Surv(time, died) ~ mixture(lead), d)
  expect_equal(effects(survival::Surv(time, event = died + 1) ~ mixture(lead), d), expected)
  skip_if_not_installed("survival")
  d$both <- survival::Surv(d$time, d$died)
  expect_equal(effects(both ~ mixture(lead), d), expected)
})

test_that("factors, gaps, labels, dates and names arrive whole", {
  needs_python()
  skip_if_not_installed("haven")
  name <- "Pb (\u00b5g/L) \u925b"
  d[[name]] <- d$lead
  d$area <- factor(c("\u00e9t\u00e9", "b", "a")[d$site / 10], c("\u00e9t\u00e9", "b", "a"))
  d$smokes <- haven::labelled_spss(
    rep_len(c(2, 1, 2, 1, 9), 240), c(never = 1, daily = 2, refused = 9),
    na_values = 9
  )
  d$day <- as.Date("2020-01-01") + seq_len(240)
  d$flag <- replace(d$iron > 0, 1, NA)
  formula <- eval(bquote(y ~ mixture(.(as.symbol(name)), grade) + area + smokes + s(day) + flag))
  fit <- quick(formula, d, where = "day>=2020-01-04", log = name)
  expect_equal(nobs(fit), sum(d$day >= "2020-01-04" & unclass(d$smokes) != 9))
  expect_identical(fit$inclusion()$exposure, c(name, "grade"))
  expect_equal(fit$curve("grade")$value, c("none", "mild", "bad"))
  table <- fit$covariate_effects()
  expect_identical(table$reference[1:3], c("\u00e9t\u00e9", "\u00e9t\u00e9", "never"))
  expect_identical(table$category[1:3], c("b", "a", "daily"))
})

test_that("other keywords pass through by name, and a wrong one is named", {
  needs_python()
  fit <- quick(y ~ mixture(lead, zinc), d, max_order = 1, labels = c(lead = "Blood lead"))
  expect_equal(c(fit$model$max_order, fit$sampling$draws), c(1, 50))
  expect_output(print(fit), "Blood lead")
  expect_equal(quick(y ~ mixture(lead), d, model = "fixed", df = 2)$model_comparison()$df, 2)
  expect_error(quick(y ~ mixture(lead), d, max_ordr = 1), "unused argument max_ordr.*max_order")
  expect_error(quick(y ~ mixture(lead), d, weights = "weight"), "svydesign")
  expect_error(quick(y ~ mixture(lead) + offset(years), d), "offset goes only with poisson")
  expect_error(coexposure(y ~ mixture(lead), d, weights = weight), "in a svydesign")
  expect_error(coef(fit), "Use tidy")
  expect_error(fit$curve("lead", pionts = 3), "unused argument pionts")
})

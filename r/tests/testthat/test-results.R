d <- study_data()
formula <- y ~ mixture(log(lead), log(zinc)) + age

test_that("every method of a fit gives a plain data frame, or writes its file", {
  needs_python()
  fit <- quick(Surv(time, cause) ~ mixture(log(lead), log(zinc)) * sex + age, d,
    lags = list(later = c("iron", "creatinine")), mediators = "bp"
  )
  arguments <- list(
    curve = list("lead"), surface = list("lead", "zinc", points = 5),
    joint_inclusion = list("lead", "zinc"), group_inclusion = list(list(both = c("lead", "zinc"))),
    contrast = list(c(lead = 2), list()), intervention = list(c(lead = "-20%")),
    mediation = list(horizon = 1), predict = list(d[1:3, ])
  )
  methods <- names(Filter(is.function, unclass(fit)))
  in_python <- names(reticulate::import("coexposure")$Fit)
  expect_setequal(setdiff(in_python, methods), c(
    "competing", "mediators", "model", "sampling", "seed"
  ))
  for (name in setdiff(methods, c("save", "report"))) {
    table <- quietly(do.call(fit[[name]], as.list(arguments[[name]])))
    expect_s3_class(table, "data.frame", exact = TRUE)
    expect_true(all(vapply(table, function(x) is.atomic(x) && is.null(attributes(x)), NA)), name)
  }
  expect_equal(nrow(fit$competing$inclusion()), 3)
  types <- c("inclusion", "interactions", "curves", "overall", "single", "lags")
  figures <- c(lapply(c(types, "survival"), plot, x = fit), list(
    plot(fit, "surface", "lead", "zinc"), plot(fit, "curves", "lead", by = "zinc"),
    plot(fit, "single", modifier = "sex"), quietly(plot(fit, "mediation", horizon = 1))
  ))
  for (figure in figures) {
    expect_no_warning(layers <- ggplot2::ggplot_build(figure)$data)
    expect_gt(max(vapply(layers, nrow, 1L)), 1)
  }
  file <- withr::local_tempfile(fileext = ".nc")
  expect_invisible(fit$save(file))
  expect_identical(coexposure_load(file)$inclusion(), fit$inclusion())
  fit$report(page <- withr::local_tempfile(fileext = ".xlsx"))
  expect_gt(file.size(page), 1000)
})

test_that("summary, tidy and glance hold the fit's own figures", {
  needs_python()
  fit <- quick(formula, d)
  effects <- fit$single_effects(others_at = 0.5, level = 0.8)
  tidied <- tidy(fit, conf.level = 0.8)
  expect_equal(names(tidied)[1:5], c("term", "estimate", "std.error", "conf.low", "conf.high"))
  expect_equal(tidied[c("conf.low", "pip")], cbind(effects["lower"], fit$inclusion()["pip"]),
    ignore_attr = TRUE
  )
  expect_equal(tidy(fit, "covariates")$term, "age")
  expect_equal(glance(fit)[c("nobs", "seed")], data.frame(nobs = 240L, seed = 1L))
  expect_output(print(summary(fit)), "There was strong evidence that lead.*Covariates:")
})

test_that("set.seed fixes the result", {
  needs_python()
  draws <- function(seed) withr::with_seed(seed, quick(formula, d, seed = NULL)$mixture_draws())
  expect_identical(draws(1), draws(1))
  expect_false(identical(draws(1), draws(2)))
})

test_that("errors and warnings are R's conditions, with no word of Python", {
  needs_python()
  error <- expect_error(coexposure(y ~ mixture(log(iron)), d), class = "coexposure_input_error")
  expect_s3_class(error, "coexposure_error")
  expect_match(conditionMessage(error), "^Cannot take the log of iron")
  expect_no_match(conditionMessage(error), "--|Traceback|py_last_error")
  d$age[2] <- NA
  expect_warning(
    expect_warning(
      coexposure(formula, d, draws = 10, max_draws = 10, seed = 1),
      "1 row with a gap",
      class = "coexposure_data_warning"
    ),
    class = "coexposure_convergence_warning"
  )
})

test_that("progress shows as messages", {
  needs_python()
  expect_match(capture_messages(quick(formula, d, progress = TRUE)), "% Sampling", all = FALSE)
  expect_silent(quick(formula, d))
})

test_that("a variant may be a formula, and equals that analysis alone", {
  needs_python()
  variants <- list(
    Crude = ~ . - age, More = ~ . + I(age^2) + (1 | id), Young = list(where = "age<50"),
    Binary = list(outcome = "ill", family = binomial())
  )
  found <- quick(formula, d, variants = variants, subgroups = "sex", run = coexposure_compare)
  expect_equal(names(found$fits), c("Main analysis", names(variants), "sex: M", "sex: F"))
  for (name in c("Crude", "More")) {
    alone <- quick(update(formula, variants[[name]]), d)
    expect_identical(found$fits[[name]]$single_effects(), alone$single_effects())
  }
  expect_equal(found$fits$Binary$single_effects()$scale[1], "conditional_odds_ratio")
  expect_equal(nrow(found$differences()), 3)
})

test_that("a scan is a data frame, and resumes in its folder", {
  needs_python()
  out <- withr::local_tempdir()
  scan <- function() {
    quick(cbind(y, log(years)) ~ mixture(lead), d, out = out, seed = NULL, run = coexposure_scan)
  }
  table <- scan()
  expect_equal(table$outcome[table$selected], "y")
  expect_identical(scan(), table)
})

test_that("a fit and a comparison work in another process after readRDS, even without library()", {
  needs_python()
  skip_if_not_installed("callr")
  fit <- quick(update(formula, ~ . + scale(iron)), d)
  found <- quick(formula, d, subgroups = "sex", run = coexposure_compare)
  saveRDS(list(fit, found, d), file <- withr::local_tempfile())
  tables <- function(file) {
    kept <- readRDS(file)
    list(predict(kept[[1]], kept[[3]][1:2, ]), kept[[2]]$effects(), kept[[2]]$fits[[2]]$shapes())
  }
  expected <- list(predict(fit, d[1:2, ]), found$effects(), found$fits[[2]]$shapes())
  expect_identical(callr::r(tables, list(file)), expected)
})

test_that("a saved fit holds only those of its caller's objects that its terms need", {
  needs_python()
  fitted_in_function <- function(cut = 50, unused = rnorm(1e6)) {
    force(unused)
    quick(y ~ mixture(lead) + I(age > cut), d)
  }
  kept <- serialize(fitted_in_function(), NULL)
  expect_lt(length(kept), 4e6)
  fit <- unserialize(kept)
  expect_equal(predict(fit, d[1:9, ])$estimate, predict(fit)$estimate[1:9])
})

test_that("knitr's cache keeps a fit", {
  needs_python()
  skip_if_not_installed("callr")
  skip_if_not_installed("knitr")
  withr::local_dir(withr::local_tempdir())
  saveRDS(d, "d.rds")
  writeLines(c(
    "```{r, cache = TRUE}", "fit <- coexposure::coexposure(y ~ mixture(lead), readRDS('d.rds'))",
    "```", "```{r}", "fit$single_effects()", "```"
  ), "paper.Rmd")
  knitted <- function() readLines(callr::r(function() knitr::knit("paper.Rmd", quiet = TRUE)))
  first <- knitted()
  unlink("d.rds")
  expect_match(first, "others_at", all = FALSE)
  expect_identical(knitted(), first)
})

test_that("an interrupt stops a fit at once, and the session goes on", {
  needs_python()
  skip_if_not_installed("callr")
  skip_on_os("windows")
  worker <- callr::r_bg(function(d) {
    fit <- function(...) coexposure::coexposure(y ~ mixture(lead, zinc), d, seed = 1, ...)
    stopped <- tryCatch(fit(warmup = 1e7, progress = TRUE), interrupt = function(e) "stopped")
    list(stopped, fit()$seed)
  }, list(d))
  withr::defer(worker$kill())
  said <- ""
  while (worker$is_alive() && !grepl("Warming up", said)) {
    worker$poll_io(1000)
    said <- paste0(said, worker$read_error())
  }
  Sys.sleep(0.5)
  worker$interrupt()
  worker$wait(60000)
  expect_equal(worker$get_result(), list("stopped", 1L))
})

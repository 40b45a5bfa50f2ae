needs_python <- function() {
  testthat::skip_if(!nzchar(Sys.getenv("COEXPOSURE_PYTHON")), "COEXPOSURE_PYTHON names no Python")
}

study_data <- function(n = 240) {
  withr::local_seed(27)
  d <- data.frame(lead = rlnorm(n), zinc = rlnorm(n), iron = rnorm(n), age = runif(n, 20, 70))
  eta <- 0.6 * log(d$lead) + 0.02 * (d$age - 45)
  d$site <- rep_len(c(30, 10, 20), n)
  d$sex <- factor(sample(c("M", "F"), n, TRUE), c("M", "F"))
  d$id <- rep(seq_len(n / 4), each = 4)
  d$y <- eta + rnorm(n)
  d$bp <- 0.5 * log(d$lead) + rnorm(n)
  d$ill <- as.numeric(d$y > 0)
  d$case <- as.numeric(d$y == ave(d$y, d$id, FUN = max))
  d$years <- runif(n, 1, 3)
  d$visits <- rpois(n, d$years * exp(eta / 2))
  d$grade <- cut(d$y, c(-Inf, -0.5, 0.5, Inf), c("none", "mild", "bad"), ordered_result = TRUE)
  d$entry <- runif(n, 0, 0.1)
  d$time <- d$entry + rexp(n, exp(eta))
  d$died <- rbinom(n, 1, 0.8)
  d$cause <- factor(d$died * sample(2, n, TRUE), 0:2, c("alive", "cancer", "other"))
  d$weight <- runif(n, 1, 3)
  d$unit <- (d$id - 1) %% 4
  d$stratum <- (d$id - 1) %/% 12
  d$people <- rep_len(1:3, n)
  d$creatinine <- rlnorm(n, 0, 0.3)
  d
}

quietly <- function(code) suppressWarnings(code, classes = "coexposure_warning")

brief <- list(chains = 2, draws = 50, warmup = 50, max_draws = 50)

quick <- function(formula, data, ..., seed = 1, run = coexposure) {
  quietly(do.call(run, c(list(formula, data, ..., seed = seed), brief)))
}

# A table from Python's own interface, which reads a saved file and never sees the bridge.
from_file <- function(data, keywords, table) {
  files <- withr::local_tempfile(fileext = ".rds")
  files[2] <- withr::local_tempfile(fileext = ".csv")
  saveRDS(data, files[1])
  code <- c(
    "import warnings, coexposure as cx",
    "with warnings.catch_warnings(action='ignore'):",
    sprintf("  study = cx.Study(r'%s', %s)", files[1], keywords),
    "  fit = cx.fit(study, sampling=cx.Sampling(2, 50, 50, 50), seed=1, progress=False)",
    sprintf("  fit.%s.to_csv(r'%s', index=False)", table, files[2])
  )
  reticulate::py_run_string(paste(code, collapse = "\n"), local = TRUE)
  utils::read.csv(files[2], check.names = FALSE, encoding = "UTF-8")
}

# The same columns and values. A CSV file tells no gap from an empty text, and has no types.
expect_same_table <- function(ours, theirs) {
  plain <- function(table) {
    lapply(table, function(x) {
      if (!is.numeric(x)) x <- toupper(replace(as.character(x), x %in% "", NA))
      x <- utils::type.convert(x, as.is = TRUE)
      if (is.character(x)) x else as.numeric(x)
    })
  }
  testthat::expect_s3_class(ours, "data.frame", exact = TRUE)
  testthat::expect_equal(plain(ours), plain(theirs), tolerance = 1e-10)
}

expect_as_python <- function(fit, data, keywords) {
  for (table in c("inclusion", "single_effects", "covariate_effects")) {
    expect_same_table(quietly(fit[[table]]()), from_file(data, keywords, paste0(table, "()")))
  }
}

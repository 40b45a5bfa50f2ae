# What a call from R costs over the same call in Python, side by side in one process.
# Each fit makes one run of its chains, so the two do the same work whether or not they converge.
# Run it from a checkout, with the R package installed: Rscript benchmarks/r_package.R

library(coexposure)

seconds <- function(work, runs) {
  work()
  median(replicate(runs, system.time(work())[["elapsed"]]))
}

simulated <- function(rows) {
  set.seed(rows)
  data <- as.data.frame(matrix(rnorm(20 * rows), rows, dimnames = list(NULL, paste0("x", 1:20))))
  data$age <- runif(rows, 20, 80)
  data$site <- factor(sample(letters[1:5], rows, TRUE))
  data$sex <- sample(c("F", "M"), rows, TRUE)
  data$y <- 0.2 * data$x1 + 0.02 * data$age + rnorm(rows)
  data
}

in_python <- paste(
  "import coexposure as cx",
  "study = cx.Study(frame, outcome='y', exposures='x*', covariates=['age', 'site', 'sex'])",
  "cx.fit(study, sampling=cx.Sampling(max_draws=1000), seed=1, progress=False).single_effects()",
  sep = "\n"
)

cat("| rows | Python, s | R, s | more in R, s | the data's crossing, s |\n|---|---|---|---|---|\n")
for (rows in c(1e3, 1e6)) {
  data <- simulated(rows)
  runs <- if (rows < 1e5) 9 else 3
  ours <- seconds(function() {
    coexposure(y ~ mixture("x*") + age + site + sex, data, seed = 1, max_draws = 1000)$single_effects()
  }, runs)
  from_r <- reticulate::import("coexposure.r_bridge.values", convert = FALSE)$from_r
  cross <- function() from_r(coexposure:::to_python(data))
  reticulate::py_set_attr(reticulate::import_main(), "frame", cross())
  theirs <- seconds(function() reticulate::py_run_string(in_python), runs)
  figures <- sprintf("%.2f", c(theirs, ours, ours - theirs, seconds(cross, runs)))
  cat("|", paste(c(format(rows, big.mark = ",", scientific = FALSE), figures), collapse = " | "), "|\n")
}

# What may be given as `data`, as one data frame and the keywords that describe its design.

read_data <- function(data) {
  if (inherits(data, "mids")) {
    long <- mice::complete(data, "long")
    return(list(frame = long, keywords = list(imputation_column = ".imp")))
  }
  if (inherits(data, "survey.design2") && is.data.frame(data$variables)) return(read_design(data))
  if (is.matrix(data)) data <- as.data.frame(data)
  if (!is.data.frame(data)) {
    abort(
      "`data` must be a data frame, a design from svydesign() or imputations from mice(), not ",
      "an object of class ", class(data)[1], "."
    )
  }
  list(frame = as.data.frame(data), keywords = list())
}

read_design <- function(design) {
  frame <- as.data.frame(design$variables)
  if (!is.null(design$fpc$popsize) || !is.null(design$postStrata)) {
    warning(condition(paste(
      "The design's weights are used, but its variances ignore any finite population correction",
      "or calibration, so intervals may be too wide."
    ), "data_warning", "warning"))
  }
  units <- design$cluster[[1]]
  strata <- design$strata[[1]]
  # subset() drops the other rows, but their sampling units still count in the variance.
  lost <- design$fpc$sampsize[, 1] - stats::ave(as.integer(!duplicated(units)), strata, FUN = sum)
  firsts <- which(!duplicated(strata))
  added <- rep(firsts, lost[firsts])
  rows <- c(seq_len(nrow(frame)), added)
  columns <- list(
    weights = c(1 / design$prob, NA * added),
    strata = if (design$has.strata) strata[rows],
    psu = if (anyDuplicated(units)) c(match(units, sort(unique(units))), -seq_along(added))
  )
  columns <- Filter(length, columns)
  # The library checks a weight of NHANES by its name.
  weight <- names(design$allprob)[1]
  is_own <- isTRUE(all.equal(as.numeric(unlist(frame[intersect(weight, names(frame))])),
    as.numeric(1 / design$prob)
  ))
  survey <- c(weights = if (is_own) weight else ".weights", strata = ".strata", psu = ".psu")
  survey <- survey[names(columns)]
  frame <- frame[c(seq_len(nrow(frame)), NA * added), , drop = FALSE]
  frame[survey] <- lapply(columns, unname)
  list(frame = frame, keywords = list(survey = as.list(survey)))
}

# The rows of `subset` become a condition, so that the others are counted and stay in a design.
read_subset <- function(spec, e) {
  chosen <- evaluated(e, spec$data, spec$env)
  if (is.null(chosen)) return()
  copies <- if (is.null(spec$keywords$imputation_column)) 1 else max(spec$data$.imp)
  rows <- rep(seq_len(nrow(spec$data) / copies), copies)
  if (is.numeric(chosen) && !anyDuplicated(chosen) && all(abs(chosen) %in% rows)) {
    chosen <- if (all(chosen < 0)) !rows %in% -chosen else if (all(chosen > 0)) rows %in% chosen
  }
  if (!is.logical(chosen) || length(chosen) != length(rows)) {
    abort("`subset` must be TRUE or FALSE for each row, or the numbers of different rows.")
  }
  name <- paste0("(", substr(written(e), 1, 80), ")")
  spec$data[[name]] <- as.numeric(chosen)
  add(spec, "where", paste0("`", name, "` == 1"))
}

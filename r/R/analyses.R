# The functions that run an analysis.

coexposure <- function(formula, data, family = NULL, subset = NULL, ...) {
  study <- read_study(formula, data, family, substitute(subset), further(...))
  new_result(analyse("fit", study), study$spec)
}

coexposure_compare <- function(formula, data, family = NULL, subset = NULL, ..., variants = NULL) {
  study <- read_study(formula, data, family, substitute(subset), further(...))
  for (k in which(vapply(variants, inherits, NA, "formula"))) {
    variants[[k]] <- variant_of(study, stats::update(formula, variants[[k]]), family, further(...))
  }
  keys <- c("family", if (study$keywords$family == "binary") "outcome")
  for (k in which(vapply(variants, function(one) any(keys %in% names(one)), NA))) {
    own <- utils::modifyList(list(family = family), variants[[k]], TRUE)
    outcome <- study$spec$data[[c(own[["outcome"]], study$keywords$outcome)[1]]]
    of_family <- family_keywords(own$family, outcome)
    variants[[k]] <- utils::modifyList(of_family, own[names(own) != "family"], TRUE)
  }
  study$keywords$variants <- variants
  new_result(analyse("compare", study), study$spec)
}

coexposure_scan <- function(formula, data, family = NULL, subset = NULL, ...) {
  study <- read_study(formula, data, family, substitute(subset), further(...), many = TRUE)
  found <- analyse("scan", study)
  attributes(found$table)[names(found$facts)] <- lapply(found$facts, unlist)
  found$table
}

coexposure_load <- function(path) new_result(ask("load", path.expand(path)), NULL)

further <- function(...) {
  given <- tryCatch(list(...), error = function(e) {
    abort(conditionMessage(e), ". Put a column's name in quotes, and weights in a svydesign().")
  })
  if (sum(nzchar(names(given))) < length(given) || anyDuplicated(names(given))) {
    abort("Each further argument needs a name of its own.")
  }
  Filter(Negate(is.null), given)
}

read_study <- function(formula, data, family, subset, given, many = FALSE) {
  data <- read_data(data)
  spec <- read_formula(formula, data$frame, many)
  spec$keywords[names(data$keywords)] <- data$keywords
  read_subset(spec, subset)
  list(spec = spec, keywords = all_keywords(spec, family, given))
}

# The keywords in which another formula differs from the study's. Its columns join the study's.
variant_of <- function(study, formula, family, given) {
  spec <- read_formula(formula, study$spec$data)
  kept <- intersect(c("where", "survey", "imputation_column"), names(study$spec$keywords))
  spec$keywords[kept] <- study$spec$keywords[kept]
  own <- all_keywords(spec, family, given)
  study$spec$data <- spec$data
  study$spec$made[names(spec$made)] <- spec$made
  keys <- union(names(own), names(study$keywords))
  changed <- keys[!mapply(identical, own[keys], study$keywords[keys])]
  of_family <- intersect(keys, c("family", ask("family_keywords")))
  if (any(changed %in% of_family)) changed <- union(changed, of_family)
  stats::setNames(own[changed], changed)
}

analyse <- function(kind, study) {
  keywords <- study$keywords
  if (is.null(keywords[["progress"]])) keywords$progress <- interactive()
  if (is.character(keywords[["out"]])) keywords$out <- path.expand(keywords$out)
  # A folder that is resumed has its seed already.
  if (is.null(keywords[["seed"]]) && !length(dir(as.character(keywords[["out"]])))) {
    keywords$seed <- sample.int(.Machine$integer.max, 1)
  }
  ask("carried_out", ask("planned", kind, study$spec$data, keywords))
}

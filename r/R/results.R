# A fit or a comparison, as a list of its methods. It holds its saved form, so that saveRDS() works.

new_result <- function(handle, spec) {
  state <- list2env(ask("dumped", handle), parent = topenv())
  state$handle <- handle
  state$made <- spec$made
  state$columns <- names(spec$data)
  # Of the caller's objects it keeps only those that terms need, since all would be saved with it.
  state$env <- new.env(parent = topenv(spec$env))
  for (name in setdiff(unlist(lapply(spec$made, all.names)), state$columns)) {
    value <- get0(name, spec$env)
    if (!identical(value, get0(name, state$env))) state$env[[name]] <- value
  }
  part_of(state, character())
}

handle_of <- function(state) {
  console()
  if (reticulate::py_is_null_xptr(state$handle)) {
    state$handle <- ask("restored", state$files, state$record)
  }
  state$handle
}

steps <- function(path) if (length(path)) as.list(path) else character()

# The result itself, or a fit that it holds at the end of this path of names.
part_of <- function(state, path) {
  found <- ask("members", handle_of(state), steps(path))
  each <- function(names, make) sapply(as.character(names), make, simplify = FALSE)
  members <- c(
    each(found$methods, function(name) method_of(state, path, name)),
    found$values,
    each(found$fits, function(name) part_of(state, c(path, name))),
    each(names(found$lists), function(name) {
      each(found$lists[[name]], function(key) part_of(state, c(path, name, key)))
    })
  )
  classes <- paste0("coexposure_", c(found$kind, "result"))
  structure(members, state = state, path = path, class = classes)
}

method_of <- function(state, path, name) {
  force(state)
  force(path)
  force(name)
  function(...) call_method(state, path, name, list(...))
}

call_method <- function(state, path, name, given) {
  if (name %in% c("predict", "mixture_draws")) given <- lapply(given, with_terms, state = state)
  if (name == "sensitivity" && is.null(given$progress)) given$progress <- interactive()
  is_named <- if (is.null(names(given))) logical(length(given)) else nzchar(names(given))
  if (name %in% c("save", "report") && length(given)) {
    k <- match("path", names(given), nomatch = which.min(is_named))
    if (is.character(given[[k]])) given[[k]] <- path.expand(given[[k]])
  }
  unnamed <- steps(unname(given[!is_named]))
  named <- if (any(is_named)) given[is_named] else list()
  value <- ask("method", handle_of(state), steps(path), name, unnamed, named)
  if (is.null(value)) invisible(value) else value
}

# New rows with each term of the formula that can be computed from them, such as I(age^2).
with_terms <- function(data, state) {
  if (!is.data.frame(data)) return(data)
  for (name in names(state$made)) {
    e <- state$made[[name]]
    if (all(intersect(all.vars(e), state$columns) %in% names(data)) && !is.symbol(e)) {
      data[[name]] <- evaluated(e, data, state$env)
    }
  }
  data
}

print.coexposure_result <- function(x, ...) {
  text <- ask("printed", handle_of(attr(x, "state")), steps(attr(x, "path")))
  lines <- as.list(strsplit(text, "\n")[[1]])
  is_prose <- !startsWith(unlist(lines), " ")
  lines[is_prose] <- lapply(lines[is_prose], strwrap, width = getOption("width"), exdent = 2)
  writeLines(unlist(lines))
  invisible(x)
}

summary.coexposure_fit <- function(object, ...) {
  tables <- list(
    fit = object, overall = tidy(object, "overall", ...), exposures = tidy(object, ...),
    covariates = tidy(object, "covariates", ...)
  )
  structure(tables, class = "summary.coexposure_fit")
}

print.summary.coexposure_fit <- function(x, digits = 3, ...) {
  print(x$fit)
  titles <- c(
    overall = "All exposures, from their 25th percentiles to their 75th",
    exposures = "Each exposure likewise, with the others at their medians",
    covariates = "Covariates"
  )
  for (name in names(Filter(nrow, x[names(titles)]))) {
    cat("\n", titles[[name]], ":\n", sep = "")
    print(x[[name]], digits = digits, row.names = FALSE)
  }
  invisible(x)
}

predict.coexposure_fit <- function(object, newdata = NULL, ...) object$predict(newdata, ...)

nobs.coexposure_fit <- function(object, ...) object$nobs

no_coefficients <- function(object, ...) {
  abort("A fit has curves, not coefficients. Use tidy() for effects, or predict() for its rows.")
}

in_brooms_words <- function(table) {
  words <- c(
    exposure = "term", covariate = "term", sd = "std.error", lower = "conf.low", upper = "conf.high"
  )
  known <- names(table) %in% names(words)
  names(table)[known] <- words[names(table)[known]]
  table[union(intersect(c("term", "estimate", words), names(table)), names(table))]
}

# nolint start: object_name_linter. These arguments have broom's names.
tidy.coexposure_fit <- function(x, effects = c("exposures", "overall", "covariates"),
                                conf.level = level, conf.int = TRUE, ..., level = 0.95) {
  in_brooms_words(switch(match.arg(effects),
    exposures = {
      table <- x$single_effects(others_at = 0.5, level = conf.level, ...)
      inclusion <- x$inclusion()
      table[c("pip", "evidence")] <-
        inclusion[match(table$exposure, inclusion$exposure), c("pip", "evidence")]
      table[names(table) != "others_at"]
    },
    overall = {
      table <- x$overall_effects(quantiles = 0.75, reference = 0.25, level = conf.level, ...)
      cbind(exposure = "mixture", table[-1], pip = x$mixture_inclusion()$pip)
    },
    covariates = x$covariate_effects(level = conf.level, ...)
  ))
}

tidy.coexposure_comparison <- function(x, conf.level = 0.95, conf.int = TRUE, ...) {
  in_brooms_words(x$effects(level = conf.level, ...))
}
# nolint end

glance.coexposure_fit <- function(x, ...) {
  chains <- x$diagnostics()
  data.frame(
    nobs = x$nobs, exposures = nrow(x$inclusion()), pip = x$mixture_inclusion()$pip,
    converged = x$converged, rhat = max(chains$rhat, na.rm = TRUE),
    ess = min(chains$ess_bulk, na.rm = TRUE), seed = x$seed
  )
}

# A formula as the library's keywords, and the columns that R must compute for them.
#
# A `spec` is an environment that gathers those `keywords`, and each new column's expression in
# `made`. Each of `uses` is a variable of one term.

read_formula <- function(formula, data, many = FALSE) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("`formula` must have two sides, as in y ~ mixture(lead, zinc) + age.")
  }
  if ("." %in% all.vars(formula)) abort("'.' in formula is not supported. Name the covariates.")
  model <- tryCatch(stats::terms(formula), error = function(e) abort(conditionMessage(e)))
  if (!attr(model, "intercept")) abort("The model always has an intercept. Remove the -1 or 0.")
  variables <- as.list(attr(model, "variables"))[-1]
  factors <- attr(model, "factors")
  members <- lapply(seq_along(attr(model, "order")), function(k) variables[factors[, k] > 0])
  members <- c(members, lapply(variables[attr(model, "offset")], list))
  spec <- list2env(list(data = data, env = environment(formula), keywords = list(), made = list()))
  spec$uses <- unlist(lapply(c(list(formula[[2]]), members[lengths(members) == 1]), used_by))
  read_outcome(spec, formula[[2]], many)
  for (term in members) {
    if (length(term) == 1) read_term(spec, term[[1]]) else read_interaction(spec, term, members)
  }
  spec
}

used_by <- function(term) all.vars(if (is.list(term)) term[[1]] else term, unique = FALSE)

add <- function(spec, key, value) spec$keywords[[key]] <- c(spec$keywords[[key]], value)

callee <- function(e) if (is.call(e)) sub(".*::", "", deparse1(e[[1]])) else ""

written <- function(e) if (is.symbol(e)) as.character(e) else gsub("`", "", deparse1(e))

refuse <- function(e, ...) abort("The term ", written(e), " is not supported. ", ...)

matched <- function(e, definition) {
  tryCatch(as.list(match.call(definition, e))[-1], error = function(error) {
    refuse(e, "Its arguments can be ", toString(names(formals(definition))), ".")
  })
}

evaluated <- function(e, data, env) {
  tryCatch(eval(e, data, env), error = function(error) {
    abort("In ", written(e), ": ", conditionMessage(error))
  })
}

# The name of the column that holds an expression. Text stands for names or patterns.
column_for <- function(spec, e, name = written(e)) {
  if (is.symbol(e) && name %in% names(spec$data)) return(name)
  value <- evaluated(e, spec$data, spec$env)
  of_rows <- any(all.vars(e) %in% names(spec$data)) || length(value) == nrow(spec$data)
  if (is.character(value) && !of_rows) return(value)
  if (is.function(value)) abort("object '", written(e), "' not found in `data`.")
  if (!is_column(value) && !inherits(value, "Surv")) {
    refuse(e, "It must give one column. For a curve, use s().")
  }
  if (NROW(value) != nrow(spec$data)) abort("variable lengths differ (found for '", name, "')")
  spec$made[[name]] <- if (is.call(e)) stats::makepredictcall(value, e) else e
  spec$data[[name]] <- value
  name
}

# The same, but the library takes any log, so that it can give values in their own units.
amount <- function(spec, e, logs = "log") {
  is_log <- callee(e) %in% c(logs, "log1p") && length(e) == 2
  if (!is_log || sum(spec$uses %in% all.vars(e)) > length(used_by(e))) return(column_for(spec, e))
  inner <- e[[2]]
  shift <- as.numeric(callee(e) == "log1p")
  if (callee(inner) == "+" && length(inner) == 3 && is.numeric(inner[[3]])) {
    shift <- shift + inner[[3]]
    inner <- inner[[2]]
  }
  names <- column_for(spec, inner)
  add(spec, "log", names)
  if (shift) add(spec, "log_shift", stats::setNames(rep(shift, length(names)), names))
  names
}

variable <- function(spec, e, logs = "log") {
  if (callee(e) %in% c("factor", "as.factor") && length(e) == 2 && is.symbol(e[[2]])) {
    name <- column_for(spec, e[[2]])
    if (is.numeric(spec$data[[name[1]]])) {
      add(spec, "categorical", name)
      return(name)
    }
    if (is.factor(spec$data[[name[1]]])) return(name)
  }
  amount(spec, e, logs)
}

read_outcome <- function(spec, e, many) {
  if (many) {
    for (one in if (callee(e) == "cbind") as.list(e)[-1] else list(e)) {
      add(spec, "outcomes", amount(spec, one))
    }
  } else if (callee(e) == "Surv") {
    read_surv(spec, e)
  } else if (callee(e) == "cbind") {
    refuse(e, "Give a row for the events and one for the others, and their counts in `frequency`.")
  } else {
    add(spec, "outcome", amount(spec, e))
  }
}

read_surv <- function(spec, e) {
  parts <- matched(e, function(time, time2, event, type) NULL)
  type <- if (is.null(parts$type)) "right" else evaluated(parts$type, NULL, spec$env)
  parts <- parts[intersect(c("time", "time2", "event"), names(parts))]
  if (length(parts) < 2 || !type %in% c("right", "counting", "mstate")) {
    refuse(e, "Use Surv(time, event) or Surv(start, stop, event).")
  }
  names <- rev(vapply(parts, column_for, "", spec = spec))
  spec$keywords[c("outcome", "time", "entry")[seq_along(names)]] <- as.list(unname(names))
  status <- spec$data[[names[1]]]
  if (is.factor(status)) { # As in the survival package, the first level is censoring.
    spec$defaults <- list(censor_code = levels(status)[1], event = levels(status)[2])
  } else if (is.numeric(status) && all(status %in% c(1, 2, NA)) && 2 %in% status) {
    spec$defaults <- list(event = 2)
  }
}

read_term <- function(spec, e) {
  switch(callee(e),
    mixture = for (one in exposures_in(e)) { # No result depends on the base of an exposure's log.
      add(spec, "exposures", variable(spec, one, c("log", "log2", "log10")))
    },
    s = ,
    ns = read_smooth(spec, e),
    offset = add(spec, "offset", amount(spec, e[[2]])),
    strata = for (one in as.list(e)[-1]) add(spec, "strata", column_for(spec, one)),
    `|` = {
      is_second <- callee(e[[3]]) %in% c("/", ":") || length(spec$keywords$cluster)
      if (!identical(e[[2]], 1) || is_second) {
        refuse(e, "The model has one random intercept, as in (1 | id), and no random slopes.")
      }
      add(spec, "cluster", column_for(spec, e[[3]]))
    },
    `||` = ,
    cluster = ,
    frailty = ,
    Error = refuse(e, "For a random intercept, write (1 | id)."),
    te = ,
    ti = ,
    tt = refuse(e, "The fit adds the covariates' curves and products where they matter."),
    add(spec, "covariates", variable(spec, e))
  )
}

exposures_in <- function(e) {
  given <- as.list(e)[-1]
  joined <- vapply(given, callee, "") %in% c("+", "-", "*", ":", "^", "s", "ns", "|")
  if (any(joined) || any(nzchar(names(given)))) {
    refuse(
      e, "List the exposures with commas and without names. The fit finds their curves and ",
      "interactions. Put arithmetic in I()."
    )
  }
  given
}

read_smooth <- function(spec, e) {
  given <- matched(e, function(x, df, k, fx) NULL)
  settings <- lapply(given[names(given) != "x"], evaluated, NULL, spec$env)
  df <- if (isTRUE(settings$fx)) settings$k - 1 else settings$df
  if (length(df) != 1 && (length(settings) || callee(e) == "ns")) {
    refuse(e, "Write s(x) to let the data choose the curve, or s(x, df = 6) to fix it.")
  }
  names <- amount(spec, given$x)
  add(spec, "covariates", names)
  add(spec, "smooth", stats::setNames(rep(list(df), length(names)), names))
}

# mixture(...) * sex makes a modifier. Between covariates, a product has R's usual columns.
read_interaction <- function(spec, term, members) {
  whole <- as.symbol(paste(vapply(term, written, ""), collapse = ":"))
  for (k in seq_along(term)) {
    if (!any(vapply(members, identical, NA, term[-k]))) {
      refuse(whole, "An interaction needs its main effects: write * in place of the colon.")
    }
  }
  kinds <- vapply(term, callee, "")
  if ("mixture" %in% kinds && length(term) == 2 && all(!kinds %in% c("strata", "|"))) {
    other <- term[[which(kinds != "mixture")[1]]]
    alone <- list2env(as.list(spec)[c("data", "env", "uses", "made")])
    alone$keywords <- list()
    read_term(alone, other)
    return(add(spec, "modifiers", alone$keywords$covariates))
  }
  if (any(kinds %in% c("mixture", "s", "ns", "strata", "|"))) {
    refuse(whole, "Multiply plain covariates, or the mixture by one covariate at a time.")
  }
  columns <- Reduce(products, lapply(term, contrast_columns, spec = spec))
  for (name in names(columns)) add(spec, "covariates", column_for(spec, columns[[name]], name))
}

contrast_columns <- function(spec, e) {
  value <- evaluated(e, spec$data, spec$env)
  if (is.numeric(value)) return(stats::setNames(list(e), written(e)))
  others <- levels(factor(value))[-1]
  columns <- lapply(others, function(level) bquote(as.character(.(e)) == .(level)))
  stats::setNames(columns, paste0(written(e), others))
}

products <- function(first, second) {
  pairs <- expand.grid(a = names(first), b = names(second), stringsAsFactors = FALSE)
  columns <- Map(function(a, b) call("*", first[[a]], second[[b]]), pairs$a, pairs$b)
  stats::setNames(columns, paste(pairs$a, pairs$b, sep = ":"))
}

# The spec's keywords with those that were given, and with the family in the library's terms.
all_keywords <- function(spec, family, given) {
  keywords <- spec$keywords
  for (key in intersect(names(given), names(keywords))) {
    own <- c(as.list(keywords[[key]]), as.list(given[[key]]))
    given[[key]] <- own[!duplicated(paste(names(own), own))]
  }
  keywords[names(given)] <- given
  if (!length(keywords$exposures) && !length(keywords$lags)) {
    abort("The formula needs exposures, as in y ~ mixture(lead, zinc) + age.")
  }
  outcome <- spec$data[[c(keywords[["outcome"]], keywords$outcomes)[1]]]
  is_timed <- !is.null(keywords[["time"]]) || inherits(outcome, "Surv")
  own <- family_keywords(if (is.null(family) && is_timed) "survival" else family, outcome)
  if (is_timed && own$family != "survival") abort("Surv() needs no `family`. Leave it out.")
  keywords <- utils::modifyList(c(own, spec$defaults), keywords, keep.null = TRUE)
  with_strata(spec, keywords)
}

family_keywords <- function(family, outcome) {
  if (is.null(family)) family <- "gaussian"
  if (is.character(family) && isTRUE(grepl("^(quasi)?(binomial|poisson)$", family))) {
    family <- getExportedValue("stats", family)
  }
  if (is.function(family)) family <- family()
  if (is.character(family)) return(list(family = family))
  if (!inherits(family, "family")) abort("'family' not recognized")
  name <- paste(sub("^quasi|[(].*", "", tolower(family$family)), family$link)
  events <- if (is.factor(outcome)) list(event = levels(droplevels(outcome))[-1])
  switch(name,
    `gaussian identity` = list(family = "gaussian"),
    `binomial logit` = ,
    `binomial probit` = c(list(family = "binary", link = family$link), events),
    `poisson log` = ,
    `negative binomial log` = list(family = "count"),
    abort(
      "The family ", family$family, " with the ", family$link, " link is not supported. Use ",
      "gaussian(), binomial(), binomial(\"probit\"), poisson() or \"ordinal\"."
    )
  )
}

# A binary outcome's strata are matched sets, as in clogit(). Only counts take several columns.
with_strata <- function(spec, keywords) {
  strata <- unlist(keywords[["strata"]])
  if (length(strata) > 1 && keywords$family != "count") {
    e <- as.call(c(quote(base::interaction), lapply(strata, as.symbol), drop = TRUE, sep = ", "))
    keywords$strata <- column_for(spec, e, toString(strata))
  }
  if (keywords$family == "binary") names(keywords)[names(keywords) == "strata"] <- "matched"
  keywords
}

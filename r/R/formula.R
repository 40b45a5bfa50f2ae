# A formula as the library's keywords, and the columns that R must compute for them.
#
# A `spec` is an environment that gathers those `keywords`, and each new column's expression in
# `made`. `uses` has the column that each term would give a role.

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
  spec$uses <- unlist(lapply(variables, used_by))
  read_outcome(spec, formula[[2]], many)
  for (term in members) {
    if (length(term) == 1) read_term(spec, term[[1]]) else read_interaction(spec, term, members)
  }
  refuse_exposures_as_covariates(spec)
  spec
}

used_by <- function(e) {
  around <- "^(mixture|n?s|(as.)?factor|log(1p|2|10)?|offset|strata|cbind|Surv|[+|])$"
  if (grepl(around, callee(e))) unlist(lapply(as.list(e)[-1], used_by)) else written(e)
}

# An effect would move the exposure and hold such a covariate still.
refuse_exposures_as_covariates <- function(spec) {
  sources <- function(name) if (name %in% names(spec$made)) all.vars(spec$made[[name]]) else name
  for (name in spec$keywords$covariates) {
    for (exposure in spec$keywords$exposures) {
      is_pattern <- !exposure %in% names(spec$data)
      holds <- if (is_pattern) any(grepl(utils::glob2rx(exposure), sources(name)))
      if (isTRUE(holds) || all(sources(exposure) %in% sources(name))) {
        refuse(as.symbol(name), "It holds an exposure. For modification, write mixture(...) * sex.")
      }
    }
  }
}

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
  if (!is_log || sum(spec$uses == used_by(e)[1]) > 1) return(column_for(spec, e))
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
    others <- droplevels(status[status != levels(status)[1]])
    spec$defaults <- list(censor_code = levels(status)[1], event = levels(others)[1])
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
    for (name in variable(spec, e)) {
      add(spec, "covariates", name)
      is_text <- is.character(spec$data[[name]]) && !name %in% spec$keywords[["log"]]
      if (is_text) add(spec, "categorical", name)
    }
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

# mixture(...) * sex makes a modifier. The fit chooses every other product for itself.
read_interaction <- function(spec, term, members) {
  other <- Filter(function(e) !callee(e) %in% c("mixture", "strata", "|"), term)
  mixtures <- unique(Filter(function(e) callee(e) == "mixture", unlist(members)))
  is_modifier <- length(term) == 2 && length(other) == 1 && length(mixtures) == 1
  if (!is_modifier || !"mixture" %in% vapply(term, callee, "")) {
    refuse(
      as.symbol(paste(vapply(term, written, ""), collapse = ":")), "Join covariates with +: the ",
      "fit adds their products where those could confound. For a modifier, write ",
      "mixture(all, the, exposures) * sex."
    )
  }
  alone <- list2env(c(as.list(spec)[c("data", "env", "uses", "made")], list(keywords = list())))
  read_term(alone, other[[1]])
  if (!any(vapply(members, identical, NA, other))) read_term(spec, other[[1]])
  add(spec, "modifiers", alone$keywords$covariates)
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
  outcome <- if (length(keywords[["outcome"]])) spec$data[[keywords[["outcome"]][1]]]
  is_timed <- !is.null(keywords[["time"]]) || inherits(outcome, "Surv")
  own <- family_keywords(if (is.null(family) && is_timed) "survival" else family, outcome)
  if (is_timed && own$family != "survival") abort("Surv() needs no `family`. Leave it out.")
  if (own$family == "binary" && is.null(keywords[["event"]])) { # A scan has one event for all.
    for (name in Filter(function(x) is.factor(spec$data[[x]]), keywords$outcomes)) {
      spec$data[[name]] <- as.integer(droplevels(spec$data[[name]])) > 1
    }
  }
  keywords <- utils::modifyList(c(own, spec$defaults), keywords, keep.null = TRUE)
  with_strata(spec, keywords)
}

family_keywords <- function(family, outcome) {
  if (is.null(family)) family <- "gaussian"
  if (is.character(family) && isTRUE(grepl("^(quasi)?(binomial|poisson)$", family))) {
    family <- getExportedValue("stats", family)
  }
  if (is.function(family)) family <- family()
  if (identical(family, "binary")) family <- stats::binomial("probit")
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

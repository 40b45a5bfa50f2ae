# The main figures, as ggplot2 objects drawn from the tables.

utils::globalVariables(".data")

blue <- "#0072B2"

plot.coexposure_fit <- function(x, type = "inclusion", ...) {
  figures <- list(
    inclusion = plot_inclusion, interactions = plot_interactions, curves = plot_curves,
    surface = plot_surface, overall = plot_overall, single = plot_single,
    lags = plot_lags, survival = plot_survival, mediation = plot_mediation
  )
  type <- match.arg(type, names(figures))
  figure <- figures[[type]](x, ...) + ggplot2::theme_bw()
  if (all(is.na(figure$data[["modifier"]]))) return(figure)
  figure + panels(c(if (type %in% c("curves", "lags")) "exposure", "modifier_level"))
}

in_order <- function(x) factor(x, unique(x))

panels <- function(name) ggplot2::facet_wrap(name, scales = "free_x")

# What each row moves: all exposures, one, or one to a level.
moves <- function(table) {
  several <- stats::ave(paste(table$high), table$exposure, FUN = function(x) length(unique(x)))
  names <- ifelse(several %in% "1", table$exposure, paste0(table$exposure, ": ", table$high))
  in_order(replace(names, is.na(table$exposure), "All exposures"))
}

# The rows for everyone, or if a modifier was asked for, those at its levels.
averaged <- function(table) {
  if (is.null(table$modifier)) return(table)
  table[is.na(if (anyNA(table$modifier)) table$modifier else table$versus), ]
}

# Estimates along the y axis, with the line of no effect. Ratios are on a log axis.
estimates <- function(table, along) {
  scales <- unique(table$scale)
  if (length(scales) != 1) abort("The estimates must have one scale, not ", toString(scales), ".")
  is_ratio <- endsWith(scales, "_ratio")
  words <- c(
    outcome = "Difference in the outcome", log = "Difference in the log of the outcome",
    percent = "Difference in the outcome (%)", link = "Difference on the link scale"
  )
  title <- sub("^(.)", "\\U\\1", gsub("_", " ", scales), perl = TRUE)
  table$along <- along
  ggplot2::ggplot(
    table, ggplot2::aes(.data$along, .data$estimate, ymin = .data$lower, ymax = .data$upper)
  ) + list(
    ggplot2::geom_hline(yintercept = as.numeric(is_ratio), colour = "grey50"),
    if (is_ratio) ggplot2::scale_y_log10(),
    ggplot2::labs(x = NULL, y = if (scales %in% names(words)) words[[scales]] else title)
  )
}

points_with_ranges <- function(table, ...) {
  if (!any(table$extrapolated)) return(ggplot2::geom_pointrange(...))
  list(
    ggplot2::geom_pointrange(...), ggplot2::aes(shape = .data$extrapolated),
    ggplot2::scale_shape_manual("Extrapolated", values = c(`FALSE` = 16, `TRUE` = 1))
  )
}

forest <- function(table, names, ...) {
  estimates(table, factor(names, rev(unique(names)))) +
    points_with_ranges(table, position = ggplot2::position_dodge(0.6), ...) + ggplot2::coord_flip()
}

bands <- function(group = NULL) {
  if (is.null(group)) {
    return(list(ggplot2::geom_ribbon(fill = blue, alpha = 0.2), ggplot2::geom_line(colour = blue)))
  }
  list(
    ggplot2::geom_ribbon(ggplot2::aes(fill = factor(.data[[group]])), alpha = 0.2),
    ggplot2::geom_line(ggplot2::aes(colour = factor(.data[[group]]))),
    ggplot2::labs(fill = "Quantile", colour = "Quantile")
  )
}

probabilities <- function(table, names) {
  table$term <- stats::reorder(names, table$pip)
  ggplot2::ggplot(table, ggplot2::aes(.data$pip, .data$term)) +
    ggplot2::geom_col(fill = blue) + ggplot2::coord_cartesian(xlim = c(0, 1)) +
    ggplot2::geom_point(ggplot2::aes(.data$prior), shape = 124, size = 4, alpha = 1) +
    ggplot2::labs(x = "Inclusion probability (the mark is the prior's)", y = NULL)
}

plot_inclusion <- function(fit) {
  table <- fit$inclusion()
  table$is_finding <- table$evidence %in% c("strong", "moderate")
  probabilities(table, table$exposure) + ggplot2::aes(alpha = .data$is_finding) +
    ggplot2::scale_alpha_manual("A finding", values = c(`FALSE` = 0.4, `TRUE` = 1))
}

plot_interactions <- function(fit, most = 15) {
  table <- utils::head(fit$interaction_inclusion(), most)
  probabilities(table, paste(table$exposure_1, table$exposure_2, sep = " \u00d7 "))
}

plot_curves <- function(fit, exposures = NULL, ...) {
  if (is.null(exposures)) {
    table <- fit$inclusion()
    exposures <- utils::head(table$exposure[order(-table$pip)], 9)
  }
  curves <- lapply(exposures, function(name) averaged(fit$curve(name, ...)))
  curves <- Filter(function(one) is.numeric(one$value), curves)
  if (!length(curves)) abort("Categories have no curve. Use type = \"single\".")
  table <- do.call(rbind, curves)
  table$exposure <- in_order(table$exposure)
  estimates(table, table$value) + bands(if (!is.null(table$by_quantile)) "by_quantile") +
    panels("exposure")
}

plot_surface <- function(fit, a, b, ...) {
  table <- fit$surface(a, b, ...)
  table <- table[!is.na(table$estimate), ]
  ggplot2::ggplot(table, ggplot2::aes(.data$value_1, .data$value_2, z = .data$estimate)) +
    ggplot2::geom_contour_filled() + ggplot2::labs(x = a, y = b, fill = table$scale[1])
}

plot_overall <- function(fit, ...) {
  table <- averaged(fit$overall_effects(...))
  estimates(table, table$quantile) + points_with_ranges(table, colour = blue) +
    ggplot2::xlab("Quantile of all exposures")
}

plot_single <- function(fit, ...) {
  table <- averaged(fit$single_effects(...))
  forest(table, moves(table), ggplot2::aes(colour = factor(.data$others_at))) +
    ggplot2::labs(colour = "Others' quantile")
}

plot_lags <- function(fit, ...) {
  table <- averaged(fit$lag_effects(...))
  estimates(table, table$lag) + bands() + panels("exposure") + ggplot2::xlab("Lag")
}

plot_survival <- function(fit, ...) {
  table <- fit$survival_curves(...)
  estimates(table, table$time) + bands("quantile") + ggplot2::xlab("Time")
}

plot_mediation <- function(fit, ...) {
  table <- fit$mediation(...)
  table <- table[table$effect %in% c("total", "direct", "indirect"), ]
  forest(table, moves(table), ggplot2::aes(colour = in_order(.data$effect))) +
    panels("mediator") + ggplot2::labs(colour = "Effect")
}

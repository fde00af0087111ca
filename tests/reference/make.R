# Fits the cases that make.py has written to the working directory.
suppressMessages({library(mgcv); library(survival)})
cases <- jsonlite::fromJSON("cases.json")

read_table <- function(name) {
  table <- read.csv(paste0(name, ".csv"), stringsAsFactors = TRUE)
  if ("o" %in% names(table)) table$o <- ordered(table$o)
  table
}

write_results <- function(name, results, digits) {
  jsonlite::write_json(results, paste0("results_", name, ".json"), digits = I(digits), na = "null")
}

weights_of <- function(case, table) if (is.null(case$weights)) NULL else table[[case$weights]]

# P-splines, unless a basis is named or the smooth is isotropic.
with_our_defaults <- function(call) {
  if (!is.call(call)) return(call)
  name <- deparse(call[[1]])
  if (!name %in% c("s", "te", "ti")) return(as.call(lapply(call, with_our_defaults)))
  covariates <- length(call) - 1 - sum(nzchar(names(call)))
  if (is.null(call$bs) && (name != "s" || covariates == 1)) call$bs <- "ps"
  if (name != "s") call$np <- FALSE
  call
}

from_mgcv <- function(case) {
  table <- read_table(case$data)
  formulas <- lapply(case$formula, function(text) eval(with_our_defaults(str2lang(text))))
  fit <- do.call(gam, list(
    if (length(formulas) > 1) formulas else formulas[[1]],
    family = eval(str2lang(case$family)), data = table, weights = weights_of(case, table),
    knots = case$knots, select = isTRUE(case$select), method = "REML",
    control = gam.control(newton = list(conv.tol = 1e-8))
  ))
  rows <- table[case$rows, ]
  link <- predict(fit, rows, se.fit = TRUE)
  columns <- attr(predict(fit, rows, type = "lpmatrix"), "lpi")
  report <- summary(fit)
  scale <- if (is.null(fit$reml.scale) || is.na(fit$reml.scale)) fit$sig2 else fit$reml.scale
  out <- list(
    eta = t(as.matrix(link$fit)), se = t(as.matrix(link$se.fit)),
    corrected_se = t(as.matrix(predict(fit, rows, se.fit = TRUE, unconditional = TRUE)$se.fit)),
    edf = sum(fit$edf[if (is.null(columns)) seq_along(fit$edf) else columns[[1]]]),
    sp = unname(fit$sp), sig2 = fit$sig2, reml = -unname(fit$gcv.ubre),
    scale = scale,
    correction = sum(fit$edf2) - sum(fit$edf),
    labels = rownames(report$s.table), smooth = unname(report$s.table),
    parametric = unname(report$p.table),
    known_scale_p = unname(summary(fit, dispersion = scale)$s.table[, 4])
  )
  if (length(formulas) > 1) return(out)
  out$deviance_explained <- report$dev.expl
  out$adjusted_r_squared <- report$r.sq
  if ("s(g)" %in% out$labels) {
    capture.output(out$group_sd <- unname(gam.vcomp(fit)["s(g)", ]))
  }
  out$concurvity <- t(unname(concurvity(fit)))
  if (!inherits(fit$family, "extended.family")) {
    for (type in c("deviance", "pearson")) out[[type]] <- unname(residuals(fit, type)[case$rows[1:8]])
  }
  out
}

from_lme4 <- function(case) {
  control <- lme4::lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
  fit <- lme4::lmer(as.formula(case$formula), read_table(case$data), control = control)
  sd <- as.data.frame(lme4::VarCorr(fit))$sdcor
  list(
    sd = head(sd, -1), sigma = sigma(fit), reml = as.numeric(logLik(fit)),
    coef = unname(lme4::fixef(fit)), se = unname(sqrt(diag(as.matrix(vcov(fit)))))
  )
}

from_coxph <- function(case) {
  table <- read_table(case$data)
  formula <- as.formula(case$formula)
  fit <- do.call(coxph, list(
    formula, table, weights = weights_of(case, table), ties = case$family, robust = FALSE,
    model = TRUE, control = coxph.control(eps = 1e-11, timefix = FALSE)
  ))
  times <- quantile(fit$y[, ncol(fit$y) - 1], c(0.2, 0.5, 0.8), names = FALSE, type = 1) + 1e-6
  curve <- function(row) {
    found <- summary(survfit(fit, row, conf.type = "log-log"), times = times, extend = TRUE)
    cbind(c(found$surv), c(found$std.err), c(found$lower), c(found$upper))
  }
  baseline <- basehaz(fit, centered = FALSE)
  list(
    coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), loglik = fit$loglik[2],
    times = times, survival = do.call(rbind, lapply(1:3, function(i) curve(table[i, ]))),
    last_hazard = unname(c(tapply(baseline$hazard, if (is.null(baseline$strata)) 0 * baseline$time else baseline$strata, max))),
    martingale = unname(residuals(fit, "martingale")[case$rows[1:8]]),
    deviance = unname(residuals(fit, "deviance", weighted = FALSE)[case$rows[1:8]])
  )
}

grid <- read_table("tweedie_grid")
densities <- mapply(function(...) ldTweedie(...)[, 1], y = grid$y, mu = grid$mu, p = grid$p, phi = grid$phi)
write_results("tweedie", list(logpdf = densities), 13)
write_results("coxph", lapply(cases$coxph, from_coxph), 11)
write_results("lme4", lapply(cases$lme4, from_lme4), 9)
write_results("mgcv", lapply(cases$mgcv, from_mgcv), 7)
packages <- c("base", "mgcv", "lme4", "survival")
write_results("versions", sapply(packages, function(name) format(packageVersion(name)), simplify = FALSE), 1)

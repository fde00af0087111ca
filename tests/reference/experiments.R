# Prints the answers for one case of tests/reference/experiments.py as JSON.
suppressMessages({library(lmerTest); library(emmeans)})
args <- commandArgs(TRUE)
d <- as.data.frame(eval(parse(text = args[1])))
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
fit <- suppressMessages(lmer(as.formula(args[2]), d, control = tight))
smaller <- suppressMessages(update(fit, paste(". ~ . -", args[3])))
by_ml <- suppressMessages(update(fit, REML = FALSE))
ratio <- suppressMessages(anova(smaller, fit))
tests <- anova(fit)
found <- list(
  df = coef(summary(fit))[, "df"], p_value = coef(summary(fit))[, 5],
  ml_df = coef(summary(by_ml))[, "df"],
  type_three = as.matrix(tests[, 3:6]),
  loglik = ratio$logLik, aic = ratio$AIC, ratio = unlist(ratio[2, 6:8])
)
if (nzchar(args[4])) {
  by <- if (nzchar(args[5])) args[5]
  grid <- suppressMessages(emmeans(fit, args[4], by, nesting = NULL))
  columns <- c("SE", "df", "lower.CL", "upper.CL")
  found$means <- as.matrix(as.data.frame(grid)[, c("emmean", columns)])
  for (adjust in c("tukey", "holm")) {
    both <- as.data.frame(summary(pairs(grid, adjust = adjust), infer = TRUE))
    found[[adjust]] <- as.matrix(both[, c("estimate", columns, "p.value")])
  }
}
cat(jsonlite::toJSON(lapply(found, function(x) signif(unname(x), 6)), digits = NA))

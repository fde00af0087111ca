# Prints the answers for docs/recipes.md as JSON, from its tables in a folder.
suppressMessages({library(metafor); library(nlme); library(mgcv)})
table_of <- function(name) read.csv(file.path(commandArgs(TRUE), paste0(name, ".csv")))
meta <- rma(effect, variance, mods = ~latitude, data = table_of("studies"), control = list(threshold = 1e-10))
trial <- transform(table_of("trial"), place = as.integer(factor(visit)))
repeated <- gls(
  score ~ visit * arm, trial, corSymm(form = ~ place | patient), varIdent(form = ~ 1 | visit)
)
whole <- names(which(table(trial$patient) == 3))[1]
herd <- table_of("herd")
P <- as.matrix(table_of("inverse"))
Z <- outer(herd$animal, colnames(P), "==") * 1
animal <- gam(weight ~ age + Z, data = herd, paraPen = list(Z = list(unname(P + t(P)) / 2)), method = "REML")
Exposure <- as.matrix(table_of("Exposure"))
Lag <- as.matrix(table_of("Lag"))
lagged <- gam(table_of("deaths")[[1]] ~ s(Lag, by = Exposure, bs = "cr", k = 6), poisson, method = "REML")
at <- function(level) predict(lagged, list(Lag = Lag[1:2, ], Exposure = 0 * Lag[1:2, ] + level), "lpmatrix")[1, ]
rise <- at(5) - at(4)
found <- list(
  meta = cbind(coef(meta), meta$se, meta$pval), tau = sqrt(meta$tau2),
  repeated = summary(repeated)$tTable[, 1:2],
  covariance = unclass(getVarCov(repeated, individual = whole))[, ],
  variances = animal$sig2 * c(1 / animal$sp, 1), breeding_values = coef(animal)[-(1:2)],
  cumulative = c(rise %*% coef(lagged), sqrt(rise %*% vcov(lagged) %*% rise))
)
cat(jsonlite::toJSON(lapply(found, function(x) signif(unname(x), 6)), digits = NA))

# Prints the answers for tests/reference/correlated.py as JSON.
suppressMessages({library(lme4); library(nlme); library(mgcv); library(glmmTMB)})
args <- commandArgs(TRUE)
d <- read.csv(args[1], stringsAsFactors = TRUE)
d$g <- factor(d$g); d$h <- factor(d$h)
some <- seq(1, 900, by = 30)
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))

mixed <- function(fit) list(
  sd = unlist(lapply(VarCorr(fit), attr, "stddev")),
  cor = unlist(lapply(VarCorr(fit), function(v) {r <- attr(v, "correlation"); r[lower.tri(r)]})),
  coef = fixef(fit), se = sqrt(diag(vcov(fit))), reml = logLik(fit), singular = isSingular(fit),
  ranef = unlist(ranef(fit)$g[1:3, ])
)
serial <- function(fit) list(
  rho = coef(fit$modelStruct$corStruct, unconstrained = FALSE), sigma = fit$sigma,
  coef = summary(fit)$tTable[, 1], se = summary(fit)$tTable[, 2], reml = logLik(fit),
  whitened = resid(fit, type = "normalized")[some]
)
curve <- function(fit, new = d[some, ]) {
  found <- predict(fit, new, se.fit = TRUE)
  list(fit = found$fit, se = found$se.fit)
}
field <- function(name, side, k = -1) {
  cells <- expand.grid(j = 1:side - 1, i = 1:side - 1)
  labels <- c(sprintf("r%d_%d", cells$i, cells$j), "isle")
  near <- as.matrix(dist(cells, "manhattan")) == 1
  penalty <- rbind(cbind(diag(rowSums(near)) - near, 0), 0)
  dimnames(penalty) <- list(labels, labels)
  e <- data.frame(y = d[[paste0(name, "_y")]], r = factor(d[[name]], labels))
  fit <- gam(y ~ s(r, bs = "mrf", k = k, xt = list(penalty = penalty)), poisson, e,
             method = "REML", drop.unused.levels = FALSE)
  curve(fit, data.frame(r = factor(c(as.character(e$r[some]), "r2_2"), labels)))
}
d$X <- as.matrix(d[paste0("c", 0:5)])
first <- crossprod(diff(diag(6)))
smooth <- gamm(serial ~ s(x, bs = "ps"), random = list(g = ~1), correlation = corAR1(form = ~t | g),
               data = d, method = "REML")
latent <- glmmTMB(count ~ z + ar1(0 + factor(t) | g), d, poisson)

answers <- suppressMessages(list(
  three = mixed(lmer(slopes ~ x + (x + z | g), d, control = tight)),
  crossed = mixed(lmer(slopes ~ x + (x | g) + (z | h), d, control = tight)),
  singular = mixed(lmer(singular ~ x + (z + x | g), d, control = tight)),
  factor = mixed(lmer(slopes ~ x + (0 + f | g), d, control = tight)),
  binary = mixed(glmer(binary ~ z + (z | g), d, binomial)),
  gls = serial(gls(serial ~ x, d, corAR1(form = ~t | g))),
  gaps = serial(gls(serial ~ x, d[d$z < 1, ], corAR1(form = ~t | g)))[1:5],
  uneven = serial(gls(serial ~ x, d, corCAR1(form = ~when | g))),
  lme = serial(lme(serial ~ x, d, ~1 | g, corAR1(form = ~t | g))),
  gamm = c(curve(smooth$gam), serial(smooth$lme)["rho"]),
  bam = curve(bam(serial ~ s(x, bs = "ps"), data = d, rho = 0.6, AR.start = d$t == 0)),
  latent = list(sd = attr(VarCorr(latent)$cond$g, "stddev")[1],
                rho = attr(VarCorr(latent)$cond$g, "correlation")[1, 2],
                coef = fixef(latent)$cond, se = sqrt(diag(vcov(latent)$cond))),
  small = field("small", 6), reduced = field("small", 6, 12), large = field("large", as.integer(args[2])),
  adaptive = curve(gam(spike ~ s(x, bs = "ad"), data = d, method = "REML")),
  penalized = curve(gam(weighed ~ X, data = d, method = "REML",
                        paraPen = list(X = list(first, diag(c(1, 1, 1, 0, 0, 0))))))
))
numbers <- function(x) sprintf("[%s]", paste(signif(as.numeric(x), 8), collapse = ", "))
object <- function(x, f, gap) sprintf("{%s}", paste0('"', names(x), '": ', sapply(x, f), collapse = gap))
cat(object(answers, function(own) object(own, numbers, ", "), ",\n"), "\n")

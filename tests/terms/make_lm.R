# Writes lm.json, which test_parametric.py reads: Rscript tests/terms/make_lm.R
set.seed(1)
n <- 72
d <- data.frame(
  x = round(runif(n, 0.2, 3), 3), z = round(rnorm(n), 3), v = sample(1:6, n, TRUE),
  g = rep(c("a", "b", "c"), 24), h = rep(c("u", "v"), each = 36),
  o = rep(rep(c("low", "mid", "high", "top"), each = 3), 6), b = runif(n) > 0.5
)
d$y <- round(d$x + (d$g == "b") * d$z + rnorm(n), 3)
rows <- d
d$o <- ordered(d$o, c("low", "mid", "high", "top"))
sides <- c(
  "1", "x + z", "g", "g - 1", "0 + x + g + h", "b", "b * x - 1", "x * g", "g * x", "x:g", "g:x - 1",
  "g * h", "g:h - 1", "g + g:h", "g / x", "g / h", "x + x:g", "x + h %in% g", "x:z + g",
  "x %in% (g + h)", "(g + h) / x",
  "x * g * h", "(x + z + g)^2", "(x + z + g)^2 - x:z", "(g + h):x", "x:g + z:g", "x * z * h - 1",
  "o", "o * x", "o - 1", "factor(v)", "factor(v):x + x", "C(factor(g), contr.sum) * x",
  "C(factor(v), contr.helmert)", "C(o, treatment)", 'relevel(factor(g), ref = "c")',
  'factor(g, levels = c("c", "a", "b"))', "interaction(g, h)", "cut(x, c(0, 1, 2, 3))",
  "poly(x, 3)", "poly(x, 2) * h", "poly(z, 3, raw = TRUE)", "scale(x)", "scale(x, scale = FALSE)",
  "I(v^2)", "I(-v^2 + 2^-v)", "I(2^v^0.5)", "I(v%%2)", "I(v%/%2)", "I(x > 1 & z < 0)",
  'I(g == "b")', 'I(g %in% c("a", "c"))', "log(x) + sqrt(x) + exp(z)", "log(x, 2)",
  "ifelse(z > 0, x, 0)", "pmax(z, 0)", "I(x - mean(x))", "x + offset(z)",
  "g + offset(log(x)) + offset(z)", "x + I(2 * x) + z", "g + I(g == \"b\") + x"
)
one <- function(side) {
  table <- coef(summary(model <- lm(as.formula(paste("y ~", side)), d)))
  list(
    names = I(rownames(table)), coef = I(unname(table[, 1])), se = I(unname(table[, 2])),
    aliased = I(names(which(is.na(coef(model))))), fitted = unname(fitted(model))[1:3]
  )
}
json <- function(x) jsonlite::toJSON(x, digits = I(10), auto_unbox = TRUE, dataframe = "columns")
lines <- vapply(sides, function(side) paste0(json(side), ": ", json(one(side))), "")
writeLines(
  c(paste0('{"data": ', json(rows), ', "fits": {'), paste(lines, collapse = ",\n"), "}}"),
  "tests/terms/lm.json"
)

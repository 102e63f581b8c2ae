# Freezes what R gives for the tools on a fit, on the simulated data of survreg.R.
# Run from this folder: Rscript tools.R
library(survival)
d <- as.data.frame(jsonlite::read_json("survreg.json", simplifyVector = TRUE)$data)
d$entry <- ifelse(seq_len(nrow(d)) %% 3 == 0, round(d$time / 2), 0)
d$rounded <- ceiling(d$time / 10) * 10
d$coarse <- round(d$x)
control <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
run <- function(formula, data = d, dist = "weibull")
  do.call(survreg, list(formula, data, dist = dist, control = control))

# The estimate of a function of the coefficients and log sigma, and its error by the delta method.
delta <- function(fit, f) {
  p <- c(coef(fit), log(fit$scale))
  slope <- sapply(seq_along(p), function(j) {
    step <- 1e-4 * (seq_along(p) == j)
    (f(p + step) - f(p - step)) / 2e-4
  })
  unname(c(f(p), sqrt(slope %*% fit$var %*% slope)))
}
harrell <- function(test) unname(c(test$concordance, sqrt(test$var)))

tools <- list()
for (dist in c("weibull", "lognormal", "loglogistic", "gaussian")) {
  fit <- run(Surv(time, status) ~ g + x, dist = dist)
  crossed <- run(Surv(time, status) ~ x * g + shift, dist = dist)
  # The fraction of the rows that outlive one age, or with `density` its slope.
  alive <- function(t, p, rows, density = FALSE) {
    location <- p[1] + p[2] * (rows$g == "b") + p[3] * (rows$g == "c") + p[4] * rows$x
    mean(if (density) dsurvreg(t, location, exp(p[5]), dist)
         else 1 - psurvreg(t, location, exp(p[5]), dist))
  }
  area <- function(p, rows, from, to, f = identity) integrate(
    Vectorize(function(t) f(alive(t, p, rows))), from, to, rel.tol = 1e-11)$value
  restricted <- function(p, rows)
    area(p, rows, 0, 80) - if (dist == "gaussian") area(p, rows, -500, 0, function(s) 1 - s) else 0
  b10 <- function(p, rows)
    uniroot(function(t) alive(t, p, rows) - 0.9, c(if (dist == "gaussian") -99 else 0.1, 300),
            tol = 1e-13)$root
  a <- transform(d, g = "a")
  b <- transform(d, g = "b")

  half <- run(Surv(time, status) ~ g + x, d[1:45, ], dist)
  rest <- d[46:90, ]
  location <- predict(half, rest, type = "lp")
  tools[[dist]] <- list(
    drop = as.list(drop1(crossed, test = "Chisq")[-1, c("Df", "LRT", "Pr(>Chi)")]),
    sequential = as.list(anova(crossed)[-1, c("Df", "Deviance", "Pr(>Chi)")]),
    dfbeta = unname(residuals(fit, "dfbeta")[1:12, ]),
    dfbetas = unname(residuals(fit, "dfbetas")[1:12, ]),
    ldcase = unname(residuals(fit, "ldcase")[1:12]),
    concordance = harrell(concordance(fit)),
    held_concordance = harrell(concordance(half, newdata = rest)),
    held_loglike = sum(log(ifelse(rest$status == 1, dsurvreg(rest$time, location, half$scale, dist),
                                  1 - psurvreg(rest$time, location, half$scale, dist)))),
    restricted = delta(fit, function(p) restricted(p, data.frame(g = "b", x = 0.5))),
    average = list(
      reliability = delta(fit, function(p) alive(50, p, d)),
      given = delta(fit, function(p) alive(50, p, d) / alive(30, p, d)),
      hazard = delta(fit, function(p) alive(50, p, d, TRUE) / alive(50, p, d)),
      quantile = delta(fit, function(p) b10(p, d)),
      restricted = delta(fit, function(p) restricted(p, d)),
      difference = delta(fit, function(p) alive(50, p, b) - alive(50, p, a)),
      ratio = delta(fit, function(p) restricted(p, b) / restricted(p, a))))
}

fit <- run(Surv(time, status) ~ g + x)
d$lp <- predict(fit, type = "lp")
tied <- run(Surv(rounded, status) ~ g + coarse)
d$tied <- predict(tied, type = "lp")
repeated <- d[rep(seq_len(nrow(d)), d$count), ]
tools$other <- list(
  time_ratios = t(sapply(2:4, function(j) delta(fit, function(p) exp(p[j])))),
  hazard_ratios = t(sapply(2:4, function(j) delta(fit, function(p) exp(-p[j] / exp(p[5]))))),
  deviance = unname(residuals(fit, "deviance")[1:12]),
  tied = harrell(concordance(Surv(rounded, status) ~ tied, d)),
  entry = harrell(concordance(Surv(entry, time, status) ~ x, d)),
  counts = harrell(concordance(Surv(time, status) ~ x, repeated)),
  cluster = harrell(concordance(Surv(time, status) ~ lp, d, cluster = site)))

jsonlite::write_json(c(list(version = as.character(packageVersion("survival"))), tools),
                     "tools.json", digits = NA, auto_unbox = TRUE)

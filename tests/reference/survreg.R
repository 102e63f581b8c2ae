# Freezes survreg's fits to simulated data. Run from this folder: Rscript survreg.R
library(survival)
set.seed(20)
n <- 90
d <- data.frame(x = round(rnorm(n), 3), g = sample(c("a", "b", "c"), n, TRUE),
                count = sample(1:4, n, TRUE), shift = round(runif(n, -0.3, 0.3), 3),
                site = rep(1:15, 6))
life <- round(exp(4 + 0.4 * d$x + 0.5 * (d$g == "b")) * rexp(n)^0.5, 2)
end <- round(runif(n, 30, 150), 2)
d$life <- life
d$time <- pmin(life, end)
d$status <- as.integer(life <= end)
d$left_lower <- ifelse(life < 30, NA, life)
d$left_upper <- pmax(life, 30)
d$grid_lower <- floor(life / 20) * 20 + 1e-3 * (life < 20)
d$grid_upper <- floor(life / 20) * 20 + 20
kind <- rep(1:3, length.out = n)
d$lower <- ifelse(d$status == 0, end, cbind(life, d$grid_lower, NA)[cbind(1:n, kind)])
d$upper <- ifelse(d$status == 0, NA, cbind(life, d$grid_upper, d$grid_upper)[cbind(1:n, kind)])

control <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
keep <- function(fit) list(params = unname(c(coef(fit), log(fit$scale))[seq_len(nrow(fit$var))]),
                           bse = unname(sqrt(diag(fit$var))), llf = fit$loglik[2],
                           llnull = fit$loglik[1])
fits <- list()
for (dist in c("weibull", "lognormal", "loglogistic", "exponential", "gaussian")) {
  run <- function(formula) keep(survreg(formula, d, dist = dist, control = control))
  fits[[dist]] <- list(
    exact = run(Surv(life) ~ g + x),
    right = run(Surv(time, status) ~ g + x),
    left = run(Surv(left_lower, left_upper, type = "interval2") ~ g + x),
    interval = run(Surv(grid_lower, grid_upper, type = "interval2") ~ g + x),
    mixed = run(Surv(lower, upper, type = "interval2") ~ g + x),
    offset = run(Surv(time, status) ~ g + x + offset(shift)),
    counts = keep(survreg(Surv(lower, upper, type = "interval2") ~ g + x, d, weights = count,
                          dist = dist, control = control)))
}

plain <- survreg(Surv(time, status) ~ g + x, d, control = control)
new <- data.frame(g = c("a", "c"), x = c(0.5, -1))
quantile <- predict(plain, new, type = "quantile", p = c(0.05, 0.5), se.fit = TRUE)
strata <- survreg(Surv(time, status) ~ g + x + strata(g), d, control = control)
weibull <- list(
  quantile = c(t(quantile$fit)), quantile_se = c(t(quantile$se.fit)),
  linear = unname(predict(plain, type = "lp")),
  strata = keep(strata),
  fixed = keep(survreg(Surv(time, status) ~ g + x, d, scale = 0.4, control = control)),
  robust = keep(survreg(Surv(time, status) ~ g + x, d, robust = TRUE, control = control)),
  cluster = keep(survreg(Surv(time, status) ~ g + x, d, cluster = site, control = control)))

jsonlite::write_json(list(version = as.character(packageVersion("survival")), data = as.list(d),
                          fits = fits, weibull = weibull),
                     "survreg.json", digits = NA, auto_unbox = TRUE, na = "null")

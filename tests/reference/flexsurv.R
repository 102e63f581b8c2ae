# Freezes flexsurv's fits to simulated data. Run from this folder: Rscript flexsurv.R
library(flexsurv)
set.seed(26)
n <- 240
d <- data.frame(x = round(rnorm(n), 3), g = rep(0:1, n / 2), count = sample(1:3, n, TRUE))
life <- round(exp(0.3 * d$x + 0.4 * d$g) * pmin(12 * rexp(n)^1.3, 5 * rexp(n)^0.3), 4)
end <- round(runif(n, 2, 12), 2)
d$time <- pmin(life, end)
d$status <- as.integer(life <= end)
d$entry <- ifelse(seq_len(n) %% 3 == 0, round(d$time * runif(n, 0, 0.8), 5), 0)
inspected <- seq_len(n) %% 4 == 0 & d$status == 1 & d$time > 1
d$lower <- ifelse(inspected, floor(d$time), d$time)
d$upper <- ifelse(d$status == 0, NA, ifelse(inspected, d$lower + 1, d$time))

control <- list(reltol = 1e-15, maxit = 5000)
frozen <- function(fit) {
  row <- data.frame(x = 0.5, g = 1)
  ask <- function(...) summary(fit, newdata = row, ci = FALSE, tidy = TRUE, ...)$est
  list(llf = fit$loglik, names = rownames(fit$res.t), coef = unname(fit$res.t[, "est"]),
       se = unname(fit$res.t[, "se"]), knots = unname(exp(as.numeric(fit$knots))),
       survival = ask(t = c(0.001, 1, 5, 9)), hazard = ask(t = c(0.001, 1, 5, 9), type = "hazard"))
}
spline <- function(formula, ...) frozen(flexsurvspline(formula, data = d, control = control, ...))
plain <- Surv(time, status) ~ x + g
late <- Surv(entry, time, status) ~ x + g
intervals <- Surv(lower, upper, type = "interval2") ~ x + g
# With intervals, the default BFGS stops 0.17 short of the maximum. Restarted simplexes reach it.
simplex <- function(...) flexsurvspline(
  intervals, data = d, knots = log(c(1, 4)), method = "Nelder-Mead", control = control,
  bknots = log(range((d$lower + d$upper) / 2, na.rm = TRUE)), ...
)
fits <- list(
  knots1 = spline(plain, k = 1),
  knots4 = spline(plain, k = 4),
  varying = spline(Surv(time, status) ~ x + g + gamma1(g), k = 2),
  late = frozen(flexsurvspline(late, data = d, knots = log(c(1, 4)), weights = count,
                               control = control)),
  intervals = frozen(simplex(inits = simplex()$res[, "est"])),
  gompertz = frozen(flexsurvreg(late, data = d, dist = "gompertz", weights = count,
                                control = control)),
  gamma = frozen(flexsurvreg(intervals, data = d, dist = "gamma", weights = count,
                             control = control))
)
version <- format(packageVersion("flexsurv"))
jsonlite::write_json(list(version = version, data = as.list(d), fits = fits), "flexsurv.json",
                     digits = 12, na = "null", auto_unbox = TRUE)

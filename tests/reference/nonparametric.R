# Writes nonparametric.json: simulated data, and survfit's estimates of them.
# Run in this folder: Rscript nonparametric.R
library(survival)
set.seed(1)
n <- 60
life <- ceiling(rweibull(n, 1.5, 40))
end <- ceiling(runif(n, 10, 80))
time <- pmin(life, end)
status <- as.integer(life <= end)
count <- sample(1:4, n, replace = TRUE)
entry <- floor(time * runif(n) * rbinom(n, 1, 0.6))

steps <- function(fit) {
  s <- summary(fit)
  list(t = s$time, at_risk = s$n.risk, failed = s$n.event, estimate = 1 - s$surv,
       se = s$std.err, lower = 1 - s$upper, upper = 1 - s$lower)
}
km <- function(outcome) {
  steps(survfit(outcome ~ 1, weights = count, conf.type = "logit", robust = FALSE))
}
lower <- pmax(life - sample(1:15, n, replace = TRUE), 0)
upper <- ifelse(status == 1, life + sample(0:15, n, replace = TRUE), NA)
lower <- ifelse(status == 1, lower, end) + 0.5  # survfit reads tied ends in its own way
turnbull <- survfit(Surv(lower, upper, type = "interval2") ~ 1, weights = count)

jsonlite::write_json(list(
  time = time, status = status, count = count, entry = entry, lower = lower, upper = upper,
  counted = km(Surv(time, status)),
  truncated = km(Surv(entry, time, status)),
  turnbull = list(t = turnbull$time, estimate = 1 - turnbull$surv)
), "nonparametric.json", digits = NA, na = "null")

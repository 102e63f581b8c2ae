# Times survreg on one workload, and prints the same line of JSON as contender.py.
# Arguments: the data's CSV file, the kind of workload, the formula's right side, seconds,
# and "warm" or "cold".
library(survival)
arguments <- commandArgs(TRUE)
d <- read.csv(arguments[1])
kind <- arguments[2]

last_term <- function(left) {
  fit <- survreg(as.formula(paste(left, "~", arguments[3])), d)
  k <- length(coef(fit))
  c(fit$loglik[2], coef(fit)[[k]], sqrt(vcov(fit)[k, k]))
}

bootstrap <- function() {
  rows <- aggregate(list(n = d$life), d, length)
  b5 <- function(fit) exp(coef(fit)[[1]]) * (-log(0.95))^fit$scale
  refit <- function(w) survreg(Surv(life, failed) ~ 1, rows, weights = w, subset = w > 0)
  whole <- refit(rows$n)
  replicates <- replicate(10000, b5(refit(rmultinom(1, nrow(d), rows$n)[, 1])))
  c(whole$loglik[2], b5(whole), sd(replicates))
}

parts <- function() {
  fits <- sapply(split(d, d$part), function(own) {
    fit <- survreg(Surv(life, failed) ~ 1, own)
    b10 <- predict(fit, own[1, ], type = "quantile", p = 0.1, se.fit = TRUE)
    c(fit$loglik[2], b10$fit, b10$se.fit)
  })
  c(sum(fits[1, ]), fits[2:3, ncol(fits)])
}

run <- function() {
  if (kind == "parts") return(parts())
  if (kind == "sensors") return(bootstrap())
  if (kind == "interval") return(last_term("Surv(life, upper, type = 'interval2')"))
  if (kind != "modes") return(last_term("Surv(life, failed)"))
  fits <- sapply(sprintf("Surv(life, mode == '%s')", c("a", "b", "c")), last_term)
  c(sum(fits[1, ]), fits[2:3, 3])
}

megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("\\D", "", line)) * 1024 / 1e6
}

set.seed(0)
invisible(gc())
try(cat("5", file = "/proc/self/clear_refs"), silent = TRUE)
before <- megabytes("VmRSS")
times <- c()
while (sum(times) < as.numeric(arguments[4]) && length(times) < 200) {
  start <- Sys.time()
  answer <- run()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  if (length(times) == 1) peak <- megabytes("VmHWM") - before
  if (arguments[5] != "warm") gc()
}
numbers <- function(x) paste(ifelse(is.finite(x), sprintf("%.15g", x), "NaN"), collapse = ", ")
cat(sprintf('{"answer": [%s], "times": [%s], "peak": %s, "version": "%s"}\n',
            numbers(answer), numbers(times), numbers(peak), packageVersion("survival")))

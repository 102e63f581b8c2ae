# Simulates three failure modes and fits them without wsurv.
# Run from this folder: Rscript competing.R
library(survival)
options(warn = 2)
set.seed(4)
n <- 150
d <- data.frame(g = rep(c("a", "b"), length.out = n), x = round(rnorm(n), 2), count = sample(3, n, TRUE))
modes <- c("early", "random", "wear")
lives <- cbind(
  rweibull(n, 0.6, 40 * exp(0.5 * (d$g == "b"))),
  rweibull(n, 1.2, 25 * exp(0.3 * d$x)),
  rweibull(n, 3.5, 14)
)
first <- apply(lives, 1, min)
watch <- sample(6:18, n, TRUE)
d$life <- signif(pmin(first, watch), 5)
d$failed <- as.integer(first <= watch)
d$mode <- ifelse(d$failed == 1, modes[apply(lives, 1, which.min)], NA)

separate <- lapply(setNames(modes, modes), function(m) {
  d$event <- d$mode %in% m
  fit <- function(f) survreg(f, d, weights = count, control = list(rel.tolerance = 1e-11, maxiter = 200))
  full <- fit(Surv(life, event) ~ g + x)
  ladder <- c(Surv(life, event) ~ 1, Surv(life, event) ~ g, Surv(life, event) ~ g + strata(g))
  list(
    params = unname(c(coef(full), log(full$scale))), cov = unname(vcov(full)), llf = full$loglik[2],
    ladder = sapply(ladder, function(f) fit(f)$loglik[2])
  )
})

# The same units with every complication at once: some causes unknown, some ages known only to
# two months, some units watched from a later age, and some in the data only because they failed.
d$masked <- ifelse(runif(n) < 0.3, NA, d$mode)
grouped <- d$failed == 1 & runif(n) < 0.5
d$lower <- ifelse(grouped, 2 * floor(d$life / 2), d$life)
d$upper <- ifelse(d$failed == 0, NA, ifelse(grouped, d$lower + 2, d$life))
d$entry <- ifelse(runif(n) < 0.3, floor(d$lower / 3), 0)
d$cutoff <- ifelse(d$failed == 1 & runif(n) < 0.3, ceiling(d$upper) + 4, NA)

loglik <- function(p) {
  p <- matrix(p, 3)
  sum(d$count * sapply(seq_len(n), function(i) {
    eta <- exp(p[1, ] + p[2, ] * d$x[i])
    shape <- exp(-p[3, ])
    alive <- function(t, among = 1:3) {
      Reduce(`*`, lapply(among, function(k) pweibull(t, shape[k], eta[k], lower.tail = FALSE)))
    }
    causes <- if (is.na(d$masked[i])) 1:3 else match(d$masked[i], modes)
    chance <- if (is.na(d$upper[i])) alive(d$lower[i]) else sum(sapply(causes, function(k) {
      if (d$lower[i] == d$upper[i]) return(dweibull(d$life[i], shape[k], eta[k]) * alive(d$life[i], setdiff(1:3, k)))
      ends <- pweibull(c(d$lower[i], d$upper[i]), shape[k], eta[k])
      others <- function(u) alive(qweibull(u, shape[k], eta[k]), setdiff(1:3, k))
      integrate(others, ends[1], ends[2], rel.tol = 1e-11)$value
    }))
    log(chance / (alive(d$entry[i]) - if (is.na(d$cutoff[i])) 0 else alive(d$cutoff[i])))
  }))
}
start <- c(log(50), 0, -log(0.6), log(25), 0.3, -log(1.2), log(14), 0, -log(3.5))
top <- optim(start, loglik, method = "BFGS", hessian = TRUE,
             control = list(fnscale = -100, reltol = 1e-15, ndeps = rep(1e-4, 9), maxit = 300))
joint <- list(start = start, start_llf = loglik(start), params = top$par, llf = top$value,
              bse = sqrt(diag(solve(-top$hessian))))

jsonlite::write_json(list(data = as.list(d), separate = separate, joint = joint), "competing.json",
                     digits = NA, auto_unbox = TRUE, na = "null")

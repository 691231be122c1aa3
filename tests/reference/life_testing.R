# Writes life_testing.json: Rscript life_testing.R > life_testing.json
library(survival)
data(reliability)
numbers <- function(x) paste0("[", paste(format(c(x), digits = 15), collapse = ", "), "]")
object <- function(...) {
  parts <- list(...)
  paste0("{", paste0('"', names(parts), '": ', parts, collapse = ",\n"), "}")
}
described <- function(fit) {
  b10 <- predict(fit, data.frame(x = 1), type = "uquantile", p = 0.1, se.fit = TRUE)
  object(location = numbers(coef(fit)), spread = numbers(fit$scale), covariance = numbers(fit$var),
         log_likelihood = numbers(fit$loglik[2]), log_b10 = numbers(c(b10$fit, b10$se.fit)))
}
tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
families <- function(y, w) do.call(object, sapply(
  c("weibull", "exponential", "lognormal", "loglogistic"),
  function(d) described(survreg(y ~ 1, weights = w, dist = d, control = tight)), simplify = FALSE))

n <- nrow(turbine)
counts <- c(turbine$failed, turbine$inspected - turbine$failed)
wheels <- Surv(c(rep(NA, n), turbine$hours), c(turbine$hours, rep(NA, n)), type = "interval2")
glass <- survreg(Surv(time, status) ~ I(1000 / (temperature + 273.15)) + log(voltage), capacitor)
weight <- 0.3 + seq_len(nrow(genfan)) %% 7 / 2
entry <- genfan$hours * (seq_len(nrow(genfan)) %% 3) / 4
robust <- function(y) numbers(summary(
  survfit(y ~ 1, weights = weight, id = seq_along(weight), robust = TRUE),
  times = c(1600, 4000, 9000))$std.err)
cat(object(
  about = paste0('"R survival ', packageVersion("survival"), '"'),
  genfan = families(Surv(genfan$hours, genfan$status), rep(1, nrow(genfan))),
  turbine = families(wheels[counts > 0], counts[counts > 0]),
  genfan_shape_2 = described(survreg(Surv(hours, status) ~ 1, genfan, scale = 0.5, control = tight)),
  capacitor = object(coefficients = numbers(coef(glass)[-1]),
                     se = numbers(sqrt(diag(glass$var))[2:3])),
  robust_se = robust(Surv(genfan$hours, genfan$status)),
  robust_se_late = robust(Surv(entry, genfan$hours, genfan$status))
), "\n")

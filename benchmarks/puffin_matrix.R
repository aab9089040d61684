# The puffin projection as a plain R loop: 10,000 runs of 10 years. Prints seconds and P(decline).
set.seed(1)
shapes <- function(m, s) c(m, 1 - m) * (m * (1 - m) / s^2 - 1)
first <- shapes(0.5, 0.2)
adult <- shapes(0.92, 0.0544)
start <- c(242000, 69700, 187000, 298000, 189000, 3446000)
bag <- c(0.002, 0.163, 0.339, 0.206, 0.080, 0.210)
breeding <- c(0, 0, 0.067, 0.067, 0.75, 1)
older <- cbind(c(2:6, 6), 1:6)
final <- numeric(10000)
seconds <- system.time(for (run in 1:10000) {
  n <- start
  for (year in 1:10) {
    a <- matrix(0, 6, 6)
    a[1, ] <- rbeta(1, first[1], first[2]) * breeding * rgamma(1, (0.293 / 0.1434)^2, 0.293 / 0.1434^2) / 2
    a[older] <- rbeta(1, adult[1], adult[2])
    n <- pmax(0, round(a %*% n) - round(bag * rgamma(1, (32081 / 1734)^2, 32081 / 1734^2)))
  }
  final[run] <- sum(n)
})[["elapsed"]]
cat(seconds, mean(final < sum(start)), "\n")

# Sample consumer.stan. Arguments: its data, and where to write the draws and their CPU seconds.
suppressMessages(library(rstan))
paths <- commandArgs(trailingOnly = TRUE)
boost <- if (dir.exists(rstan_options("boost_lib"))) NULL else "/usr/include"
model <- stan_model("benchmarks/speed/consumer.stan", boost_lib = boost, auto_write = FALSE)
data <- jsonlite::fromJSON(paths[1])
warmup <- if (data$helped) 100 else 1000
fit <- sampling(
  model, data = data, chains = 4, cores = 1, seed = 1, refresh = 0,
  warmup = warmup, iter = warmup + 1000, init = 0, pars = "logs",
  control = list(metric = if (data$helped) "unit_e" else "dense_e")
)
found <- list(
  draws = aperm(as.array(fit)[, , 1:26], c(3, 2, 1)), divergences = get_num_divergent(fit),
  seconds = sum(get_elapsed_time(fit)[, if (data$helped) "sample" else c("warmup", "sample")])
)
jsonlite::write_json(found, paths[2], auto_unbox = TRUE, digits = NA)

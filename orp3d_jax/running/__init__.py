"""Running algorithms: batches, chunks of generations, devices, sweeps and results."""

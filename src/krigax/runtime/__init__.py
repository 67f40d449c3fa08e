"""The two executors, and the threads, devices, shape buckets and compiled programs that they use."""

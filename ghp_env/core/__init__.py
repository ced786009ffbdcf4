"""Arrays and kernels: the model, its dynamics and its costs."""

"""The only code that decides what is proven. It takes duals and plans from any method, and believes neither."""

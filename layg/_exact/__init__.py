"""Every exact call: the cache, the budget, the store and the other ranks."""

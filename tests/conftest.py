import jax
from hypothesis import settings

jax.config.update("jax_enable_x64", True)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

"""What has moved between the versions of JAX that we run on."""

from typing import Any

import jax.core
import jax.extend.core

jax_core: Any = jax.extend.core if hasattr(jax.extend.core, "jaxprs_in_params") else jax.core

"""The machinery that runs any system: tracing, compiling, batching, noise and back ends."""

"""A process fitted on a history: seasons, an autoregression, and its own residuals."""

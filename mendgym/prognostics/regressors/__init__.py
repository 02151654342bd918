"""The models that regress the RUL on features: gpr, gbdt and cnn."""

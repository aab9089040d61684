"""The choice of season from given rates, with the dynamics of `seasonal_ipm`."""

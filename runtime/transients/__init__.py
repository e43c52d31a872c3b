"""Fits to time series: the choice of method, the averaged decay, and multiple shooting."""

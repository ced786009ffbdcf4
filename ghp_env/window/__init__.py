"""Any instance, seen through one window on the periods ahead: observations, actions and rewards."""

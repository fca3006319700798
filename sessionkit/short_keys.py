"""The settings that `--set` also takes without the name of their table. Private.

Users' scripts and stored runs rely on these, so a short key never changes its meaning. A new setting is
reached by its full key, and may be added here only under a short key that is still free.
"""

_KEYS_OF_TABLE = {
    "adaptation": (
        "artifact_ratio channel_ratio first_memory_s gain_ratio memory_s recentre shrinkage step_s"
    ),
    "decision": "dwell_s gain refractory_s rule silent smoothing_s threshold",
    "fusion": (
        "brain_clicks brain_clicks_window_s brain_idle_s click_penalty eeg_window_s fuse "
        "high_percent idle_penalty_per_s low_percent max_amplitude_uv mean_amplitude_share "
        "mode_press_s mouse_clicks mouse_clicks_window_s mouse_idle_s moving_s path_divisor "
        "path_window_s power_change_share power_range radar_px_per_s radar_turn_s recovery_per_s "
        "right_clicks screen_px start_held start_mode start_noise state_penalty_per_s turns "
        "turns_window_s"
    ),
    "guard": (
        "ar_order blink_band_hz blink_channel blink_sd deviation_sd enabled follow_s patience_s rms_window_s"
    ),
    "outliers": "amplitude_uv max_share outlier_sd",
    "search": "range_hz rises_only step_hz threshold_from threshold_sd width_hz",
    "signal": (
        "bands_hz decisions_per_s derivation drop filter_order max_step_uv neighbours pairs "
        "rest_scaling sites window_s zero_phase"
    ),
    "training": "calibrate carried_trials epoch_s feature_times_s filters folds method repeats",
    "basket": (
        "between_s fall_range_s fall_s fall_step_s lengthen_below ready_s result_s shorten_from show_ball"
    ),
    "game": "commands player quiet_s title trigger_port",
    "look": (
        "colours cross_colour cue_colour end_colour game_colours instruction letters pad_colours "
        "prompts symbols"
    ),
    "race": (
        "action_s boost_s finish_s limit_s opponents_s pads_per_class penalty_s silent_s start_s "
        "steer task_s wait_s"
    ),
    "trial": "bar bar_s bar_window_s beep beep_s brisk_s cross_s cue_s imagery_s pause_s",
    "analysis": "trial_s vote_s set_size shuffles reference_s map_sites map_range_hz",
}

SHORT_KEYS = {key: f"{table}.{key}" for table, keys in _KEYS_OF_TABLE.items() for key in keys.split()}

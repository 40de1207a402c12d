"""Publishing decisions and states over MQTT."""

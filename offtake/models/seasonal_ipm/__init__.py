"""An integrated population model of a species counted in spring and hunted in autumn."""

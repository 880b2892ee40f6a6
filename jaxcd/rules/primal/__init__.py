"""Rules that take gradient steps on θ."""

"""What is made from a Q: interval and average values, two-way time, velocity and inverse Q."""

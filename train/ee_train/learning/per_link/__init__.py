"""Agents that credit each link for its own part: the networks `gated` and `scheduler`, and their PPO.

On the traffic and cellular tasks a team's reward is mostly the other links' noise, so each link has its own likelihood
ratio and advantage. One network serves all links, and keeps running means of their observations.

- `gated`: a link chooses whether to send, and corrects fractional power control. Its inputs apply the SINR formula to
  its own link, its queue and its neighbour reports.
- `scheduler`: under central control with traffic, links pass messages and set their weights in the search of
  `max-weight`. With `lookahead` it also tries nearby weights, and keeps the schedule of least cost plus value.
- Without traffic, a link is credited with what its tries add to the team's reward, the others' powers fixed.
- With traffic it first imitates a tuned heuristic (`imitate`). A critic that sees every link and the clock then values
  the queues that each try leaves. It learns from the differences between `twins`, copies that meet the same channels
  and arrivals, which cancels most of an episode's luck.
"""

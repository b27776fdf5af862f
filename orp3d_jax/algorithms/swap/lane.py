"""A lane: open sites and a partial assignment within one level, and the edits that keep them consistent."""

import jax
import jax.numpy as jnp
import numpy as np

from orp3d_jax.algorithms.swap.machine import IndexSet, Int, Machine, int32, pick, read
from orp3d_jax.algorithms.swap.tables import Tables, count_within
from orp3d_jax.operators import random
from orp3d_jax.problem.device import NONE

NOWHERE = -1  # in place of a site or a sensor
_FIRST_WEIGHT = 3  # a sensor gains 1 each time that it waits
_PAST_TABU = 10  # moves


class Lane(Machine):
    """Every edit touches one site's or one sensor's links, whatever the size of the network."""

    def __init__(self, tables: Tables, key: jax.Array, plan: jax.Array, level: jax.Array) -> None:
        """An empty lane, which `restore` fills with as much of `plan` [N] as `level` allows."""
        super().__init__()
        n, m, n_links = tables.sizes
        self.tables, self._key = tables, key
        self._sensor_links = count_within(tables.sensor_start, tables.link_entry, level, m)  # [N] usable
        self._site_links = count_within(tables.site_start, tables.site_entry, level, n)  # [M] usable
        loads = count_within(tables.site_start, tables.load_level, level, n)
        self.room = jnp.minimum(loads, self._site_links)  # [M]

        self.site = self.array(n, NOWHERE)
        self.weight = self.array(n, _FIRST_WEIGHT)
        self.nearby = self.array(n_links)  # the open sites that each sensor can use, from `sensor_start`
        self.nearby_end = self.cell(tables.sensor_start[:-1])  # [N]
        self.seats = self.array(n_links)  # the sensors of each relay, from `site_start`
        self.spare = self.cell(self.room)  # [M] free seats
        self.is_open = self.array(m)
        self.toggled = self.array(m)  # the move at which a site last opened or closed
        self.moves = self.cell(_PAST_TABU)
        self.opened = self.cell(0)
        self.waiting, self.n_waiting = self.array(n), self.cell(0)  # a stack of the sensors without a seat
        self.window = IndexSet(self, m)  # the relays that may close
        self.saved, self.saved_relays = self.cell(plan), self.cell(NONE)  # the last complete plan
        self.moved = IndexSet(self, n, first=tables.n_sensors)  # the sensors that may differ from it

    def draw(self, purpose: Int, count: Int) -> jax.Array:
        """A random number below `count`, the same throughout a move."""
        return random.below(random.bits(self._key, purpose), self.moves.value, count)

    def links_of_sensor(self, sensor: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The range of `tables.link_site` that `sensor` can use."""
        begin = read(self.tables.sensor_start, sensor)
        return begin, begin + read(self._sensor_links, sensor)

    def links_of_site(self, site: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The range of `tables.site_sensor` that can use `site`."""
        begin = read(self.tables.site_start, site)
        return begin, begin + read(self._site_links, site)

    def relays_near(self, sensor: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The range of `nearby` that belongs to `sensor`."""
        return read(self.tables.sensor_start, sensor), self.nearby_end[sensor]

    def seats_taken(self, relay: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The range of `seats` that holds the sensors of `relay`."""
        begin = read(self.tables.site_start, relay)
        return begin, begin + self.load(relay)

    def load(self, relay: jax.Array) -> jax.Array:
        return read(self.room, relay) - self.spare[relay]

    def take_seat(self, relay: jax.Array) -> jax.Array:
        """Claim a free seat of `relay`, for `sit`."""
        self.spare[relay] -= 1
        return self.seats_taken(relay)[1] - 1

    def sit(self, sensor: jax.Array, relay: jax.Array, seat: jax.Array) -> None:
        self.seats[seat] = sensor
        self.site[sensor] = relay

    def wait(self, sensor: jax.Array) -> None:
        self.site[sensor] = NOWHERE
        self.waiting[self.n_waiting.value] = sensor
        self.n_waiting.value += 1

    def note_move(self, sensor: jax.Array) -> None:
        self.when(self.moved.lacks(sensor))(lambda: self.moved.append(sensor))

    def open(self, site: jax.Array) -> None:
        self.window.append(site)
        self._toggle(site, +1)

        @self.each(*self.links_of_site(site))
        def _(link: jax.Array) -> None:
            sensor = read(self.tables.site_sensor, link)
            self.nearby_end[sensor] += 1
            self.nearby[self.nearby_end[sensor] - 1] = site

    def close(self, place: jax.Array, relay: jax.Array) -> None:
        """Close `relay`, which is at `place` in the window and has no sensors."""
        self.window.remove_at(place)
        self._toggle(relay, -1)

        @self.each(*self.links_of_site(relay))
        def _(link: jax.Array) -> None:
            sensor = read(self.tables.site_sensor, link)
            self.nearby_end[sensor] -= 1
            begin, last = self.relays_near(sensor)
            self.nearby[self.find(begin, last, lambda at: self.nearby[at] == relay)] = self.nearby[last]

    def evict(self, relay: jax.Array) -> None:
        """Make all the sensors of `relay` wait."""

        @self.repeat(lambda: self.load(relay) > 0)
        def _() -> None:
            self.spare[relay] += 1
            sensor = self.seats[self.seats_taken(relay)[1]]
            self.wait(sensor)
            self.note_move(sensor)

    def save(self) -> None:
        """Keep the plan, in which no one waits."""

        @self.each(0, self.moved.size.value)
        def _(place: jax.Array) -> None:
            self.saved[self.moved[place]] = self.site[self.moved[place]]

        self.moved.size.set(0)
        self.saved_relays.set(self.opened.value)

    def restore(self) -> None:
        """Go back to the saved plan. Sensors that it seats above the level wait."""
        self.n_waiting.set(0)
        self.each(0, self.moved.size.value)(lambda place: self._stand_up(self.moved[place]))
        self.each(0, self.moved.size.value)(lambda place: self._sit_as_saved(self.moved[place]))
        self.moved.size.set(0)
        last = self.window.size.value - 1

        @self.each(0, last + 1)
        def _(count: jax.Array) -> None:
            relay = self.window[last - count]
            self.when(self.load(relay) == 0)(lambda: self.close(last - count, relay))

        self.saved_relays.set(pick(self.n_waiting.value == 0, self.opened.value, NONE))
        self.moves.value += _PAST_TABU

    def _stand_up(self, sensor: jax.Array) -> None:
        relay = self.site[sensor]

        @self.when(relay != NOWHERE)
        def _() -> None:
            self.spare[relay] += 1
            begin, last = self.seats_taken(relay)
            self.seats[self.find(begin, last, lambda seat: self.seats[seat] == sensor)] = self.seats[last]

    def _sit_as_saved(self, sensor: jax.Array) -> None:
        relay = self.saved[sensor]
        self.when((self.is_open[relay] == 0) & (read(self.room, relay) > 0))(lambda: self.open(relay))
        begin, end = self.relays_near(sensor)
        linked = self.find(begin, end, lambda at: self.nearby[at] == relay) < end
        fits = linked & (self.spare[relay] > 0)
        self.site[sensor] = NOWHERE
        self.when(fits)(lambda: self.sit(sensor, relay, self.take_seat(relay)))
        self.when(self.site[sensor] == NOWHERE)(lambda: self.wait(sensor))

    def _toggle(self, site: jax.Array, change: int) -> None:
        self.is_open[site] += change
        self.toggled[site] = self.moves.value
        self.opened.value += change

    def relays_needed(self) -> jax.Array:
        """How many of the roomiest sites it takes to seat everyone: no plan within the level has fewer."""
        n = self.tables.n_sensors

        def refine(bit: jax.Array, least: jax.Array) -> jax.Array:
            probe = least + (np.int32(1 << (bits - 1)) >> bit)
            return pick(jnp.where(self.room >= probe, self.room, 0).sum() >= n, probe, least)

        bits = self.tables.sizes[0].bit_length()
        least = jax.lax.fori_loop(np.int32(0), np.int32(bits), refine, np.int32(1))  # room of the last one
        roomier = self.room > least
        return int32(roomier.sum() + (n - jnp.where(roomier, self.room, 0).sum() + least - 1) // least)

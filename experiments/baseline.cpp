// MOEA/D-LS as plain sequential C++: the compiled yardstick of the benchmarks. baseline.py builds and feeds it.
//
// Arguments: seeds generations population
// Input:     sensors sites links joules_per_sensor nadir_joules; each site's uplink joules; "sensor site joules" a link
// Output:    a line "relays joules relays joules ..." a seed; then seconds in all
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <iomanip>
#include <iostream>
#include <limits>
#include <string>
#include <vector>

namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kCrossoverRate = 0.9, kMutationRate = 0.01;
constexpr int kNeighbours = 3, kNoRelay = -1;

struct Network {
  int sensors, sites;
  double per_sensor, nadir, dearest_link = 0;
  std::vector<double> uplink, link_table;  // [sites]; [sensors, sites], infinite out of range
  std::vector<std::vector<int>> in_range;  // [sensors]

  explicit Network(std::istream& input) {
    long links;
    input >> sensors >> sites >> links >> per_sensor >> nadir;
    uplink.resize(sites);
    in_range.resize(sensors);
    link_table.assign(static_cast<size_t>(sensors) * sites, kInfinity);
    for (double& joules : uplink) input >> joules;
    for (long read = 0; read < links; ++read) {
      size_t sensor, site;
      double joules;
      input >> sensor >> site >> joules;
      link_table[sensor * sites + site] = joules;
      in_range[sensor].push_back(site);
      dearest_link = std::max(dearest_link, joules);
    }
  }
  double link(size_t sensor, int site) const { return link_table[sensor * sites + site]; }
  double relay(int site, size_t load) const { return uplink[site] + per_sensor * load; }
};

// Marsaglia's xorshift with a final multiplication.
class Random {
 public:
  explicit Random(uint64_t seed) : state_((seed + 1) * 0xD1342543DE82EF95) {}
  uint32_t bits() {
    state_ ^= state_ >> 12, state_ ^= state_ << 25, state_ ^= state_ >> 27;
    return state_ * 0x2545F4914F6CDD1D >> 32;
  }
  bool chance(double probability) { return bits() < probability * 4294967296.0; }
  int below(uint64_t count) { return bits() * count >> 32; }

 private:
  uint64_t state_;
};

struct Plan {
  std::vector<int> site;  // [sensors]
  int relays = 0;
  double energy = 0;
};

// One plan at a time, seen from its relays.
class LocalSearch {
 public:
  explicit LocalSearch(const Network& network) : network_(network), group_(network.sites) {}

  void take_up(Plan& plan) {
    plan_ = &plan;
    for (int relay : relays_) group_[relay].clear();
    for (int sensor = 0; sensor < network_.sensors; ++sensor) group_[plan.site[sensor]].push_back(sensor);
    list_relays();
  }

  void reduce_relays() {
    const auto [peak, critical] = find_peak();
    for (int source : relays_) {
      if (source == critical) continue;
      for (int target : network_.in_range[group_[source].front()]) {
        if (group_[target].empty() || target == source || target == critical) continue;
        if (network_.relay(target, group_[target].size() + group_[source].size()) > peak) continue;
        if (!reaches_group(source, target, peak)) continue;
        hand_over(source, target);
        break;
      }
    }
    list_relays();
  }

  void reduce_energy() {
    for (;;) {
      const auto [peak, critical] = find_peak();
      if (critical == kNoRelay || !(move_one(critical, peak) || move_all(critical, peak))) return;
      if (group_[critical].empty()) list_relays();
    }
  }

  void score() { plan_->relays = relays_.size(), plan_->energy = find_peak().first; }

 private:
  void list_relays() {
    relays_.clear();
    for (int site = 0; site < network_.sites; ++site)
      if (!group_[site].empty()) relays_.push_back(site);
  }

  std::pair<double, int> find_peak() const {
    std::pair<double, int> peak{-1, kNoRelay};
    for (int relay : relays_)
      if (double joules = network_.relay(relay, group_[relay].size()); joules > peak.first) peak = {joules, relay};
    for (int sensor = 0; peak.first < network_.dearest_link && sensor < network_.sensors; ++sensor)
      if (double joules = network_.link(sensor, plan_->site[sensor]); joules > peak.first) peak = {joules, kNoRelay};
    return peak;
  }

  bool reaches_group(int source, int target, double limit) const {
    for (int sensor : group_[source])
      if (network_.link(sensor, target) > limit) return false;
    return true;
  }

  void hand_over(int source, int target) {
    for (int sensor : group_[source]) plan_->site[sensor] = target, group_[target].push_back(sensor);
    group_[source].clear();
  }

  bool move_one(int critical, double peak) {
    for (int& sensor : group_[critical])
      for (int target : relays_) {
        if (network_.relay(target, group_[target].size() + 1) >= peak || network_.link(sensor, target) >= peak) continue;
        plan_->site[sensor] = target;
        group_[target].push_back(sensor);
        sensor = group_[critical].back();
        group_[critical].pop_back();
        return true;
      }
    return false;
  }

  bool move_all(int critical, double peak) {
    for (int target : network_.in_range[group_[critical].front()]) {
      if (!group_[target].empty() || network_.relay(target, group_[critical].size()) >= peak) continue;
      if (!reaches_group(critical, target, std::nextafter(peak, 0))) continue;
      hand_over(critical, target);
      return true;
    }
    return false;
  }

  const Network& network_;
  Plan* plan_ = nullptr;
  std::vector<std::vector<int>> group_;  // [sites]
  std::vector<int> relays_;              // rising
};

class Run {
 public:
  Run(const Network& network, int population, int seed)
      : network_(network), random_(seed), search_(network), parents_(population), children_(population),
        inherits_(network.sites), lowest_(network.sites + 1, kInfinity), ideal_{{}, network.sites, kInfinity} {
    for (Plan& plan : parents_) {
      for (int sensor = 0; sensor < network.sensors; ++sensor) plan.site.push_back(random_site(sensor));
      search_.take_up(plan);
      finish(plan);
    }
  }

  void generation() {
    for (size_t subproblem = 0; subproblem < parents_.size(); ++subproblem) breed(subproblem, children_[subproblem]);
    for (size_t subproblem = 0; subproblem < parents_.size(); ++subproblem)
      for (int rival = first_neighbour(subproblem), end = rival + kNeighbours; rival < end; ++rival)
        if (cost(children_[subproblem], rival) <= cost(parents_[rival], rival)) parents_[rival] = children_[subproblem];
  }

  void print_front() const {
    double ceiling = kInfinity;
    for (size_t relays = 1; relays < lowest_.size(); ++relays)
      if (lowest_[relays] < ceiling) std::cout << relays << ' ' << (ceiling = lowest_[relays]) << ' ';
    std::cout << '\n';
  }

 private:
  double relay_weight(int subproblem) const { return subproblem / (parents_.size() - 1.0); }
  int first_neighbour(int subproblem) const {
    return std::clamp<int>(subproblem - kNeighbours / 2, 0, parents_.size() - kNeighbours);
  }
  int random_site(int sensor) { return network_.in_range[sensor][random_.below(network_.in_range[sensor].size())]; }

  double cost(const Plan& plan, int subproblem) const {
    const double weight = relay_weight(subproblem);
    return std::max(weight * (plan.relays - ideal_.relays) / network_.sites,
                    (1 - weight) * (plan.energy - ideal_.energy) / network_.nadir);
  }

  void breed(int subproblem, Plan& child) {
    const int one = random_.below(kNeighbours), other = (one + 1 + random_.below(kNeighbours - 1)) % kNeighbours;
    const Plan& father = parents_[first_neighbour(subproblem) + one];
    child = parents_[first_neighbour(subproblem) + other];
    if (random_.chance(kCrossoverRate)) {
      for (char& coin : inherits_) coin = random_.bits() >> 31;
      for (int sensor = 0; sensor < network_.sensors; ++sensor)
        child.site[sensor] = inherits_[father.site[sensor]] ? father.site[sensor] : child.site[sensor];
    }
    for (int sensor = 0; sensor < network_.sensors; ++sensor)
      if (random_.chance(kMutationRate)) child.site[sensor] = random_site(sensor);
    search_.take_up(child);
    const bool relays_first = random_.chance(relay_weight(subproblem));
    if (relays_first) search_.reduce_relays();
    search_.reduce_energy();
    if (!relays_first) search_.reduce_relays();
    finish(child);
  }

  void finish(const Plan& plan) {
    search_.score();
    ideal_.relays = std::min(ideal_.relays, plan.relays);
    ideal_.energy = std::min(ideal_.energy, plan.energy);
    lowest_[plan.relays] = std::min(lowest_[plan.relays], plan.energy);
  }

  const Network& network_;
  Random random_;
  LocalSearch search_;
  std::vector<Plan> parents_, children_;
  std::vector<char> inherits_;  // [sites] which of the father's relays the child takes
  std::vector<double> lowest_;  // [sites + 1] the least energy seen with each number of relays
  Plan ideal_;
};

}  // namespace

int main(int count, char** arguments) {
  if (count != 4) return std::cerr << "usage: baseline SEEDS GENERATIONS POPULATION < network\n", 2;
  const int seeds = std::stoi(arguments[1]), generations = std::stoi(arguments[2]), population = std::stoi(arguments[3]);
  const Network network(std::cin);
  std::cout << std::setprecision(17);
  const auto began = std::chrono::steady_clock::now();
  for (int seed = 0; seed < seeds; ++seed) {
    Run run(network, population, seed);
    for (int generation = 0; generation < generations; ++generation) run.generation();
    run.print_front();
  }
  std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count() << '\n';
}

// Parallel loops with OpenMP. They pass on exceptions, report progress and stop on Ctrl-C, so no
// kernel deals with threads itself.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "arrays.hpp"

namespace sscag {

// How a kernel is to be run.
struct Execution {
  Index n_threads = 1;
  // Gets the fraction done, on the calling thread, about ten times a second. Throws to stop.
  std::function<void(double)> poll;
};

class Team;

// One of the threads of a parallel_for.
class Worker {
 public:
  Worker(Team& team, int id) : team_(team), id_(id) {}
  int id() const { return id_; }
  // A long task calls this now and then; it throws if the loop has been stopped.
  void checkpoint() const;

 private:
  Team& team_;
  int id_;
};

// An upper bound on the ids of the workers that share `tasks` tasks. At least 1.
int team_size(const Execution& execution, Index tasks);

// Runs body(task, worker) for every task in [0, tasks), and rethrows the first exception.
void parallel_for(const Execution& execution, Index tasks,
                  const std::function<void(Index, const Worker&)>& body);

// The same, with body(task, worker, scratch): each thread calls make() once for its scratch.
template <class Make, class Body>
void parallel_for(const Execution& execution, Index tasks, Make make, Body body) {
  using Scratch = decltype(make());
  std::vector<std::unique_ptr<Scratch>> all(team_size(execution, tasks));
  parallel_for(execution, tasks, [&](Index task, const Worker& worker) {
    auto& scratch = all[worker.id()];
    if (!scratch) scratch.reset(new Scratch(make()));
    body(task, worker, *scratch);
  });
}

// Cuts rows into tasks that are each worth waking a thread for.
class RowChunks {
 public:
  // `cost` is roughly the arithmetic operations that one row takes.
  RowChunks(Index rows, Index cost)
      : rows_(rows), step_(round_up(ceil_div(kTaskCost, cost + kRowCost), 2 * kMaxLanes)) {}
  Index count() const { return ceil_div(rows_, step_); }
  Index first(Index task) const { return task * step_; }
  Index size(Index task) const { return std::min(step_, rows_ - first(task)); }

 private:
  static constexpr Index kTaskCost = 1 << 22, kRowCost = 256;
  Index rows_, step_;
};

int openmp_version();

}  // namespace sscag

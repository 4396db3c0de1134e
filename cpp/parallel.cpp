// A parallel loop in which the threads take tasks from a shared counter (dynamic scheduling).
#include "parallel.hpp"

#include <omp.h>
#include <pthread.h>

#include <atomic>
#include <chrono>
#include <exception>
#include <thread>

namespace sscag {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto kPollInterval = 100ms;
constexpr Index kMaxThreads = 1024;

struct Stopped {};

// A child inherits libgomp's record of its thread pool but not the threads, and would wait for
// them for ever. So the pool is dissolved before a fork; failing that, the child stays serial.
// LLVM's runtime looks after itself.
std::atomic<bool> pool_is_stale{false};

#ifdef _LIBGOMP_OMP_LOCK_DEFINED
thread_local bool pool_dissolved = false;

[[maybe_unused]] const int fork_handlers = pthread_atfork(
    [] { pool_dissolved = !pool_is_stale && omp_pause_resource_all(omp_pause_soft) == 0; }, nullptr,
    [] { pool_is_stale = !pool_dissolved; });
#endif

}  // namespace

class Team {
 public:
  Team(const Execution& execution, Index tasks) : execution_(execution), tasks_(tasks) {}

  void work(int id, const std::function<void(Index, const Worker&)>& body) {
    const Worker worker(*this, id);
    try {
      for (Index task = next_++; task < tasks_; task = next_++) {
        checkpoint(id);
        body(task, worker);
        ++done_;
      }
      if (id == 0) poll_until_done();
    } catch (...) {
      if (!stopped_.exchange(true)) error_ = std::current_exception();
    }
  }

  void checkpoint(int id) {
    if (stopped_) throw Stopped{};
    if (id != 0 || !execution_.poll || Clock::now() < next_poll_) return;
    execution_.poll(static_cast<double>(done_) / static_cast<double>(tasks_));
    next_poll_ = Clock::now() + kPollInterval;
  }

  void rethrow() const {
    if (error_) std::rethrow_exception(error_);
  }

 private:
  // Only the calling thread can see Ctrl-C, so it keeps looking while the others finish.
  void poll_until_done() {
    const auto patience = Clock::now() + 2ms;
    while (done_ < tasks_) {
      checkpoint(0);
      if (Clock::now() < patience) {
        std::this_thread::yield();
      } else {
        std::this_thread::sleep_for(100us);
      }
    }
  }

  const Execution& execution_;
  const Index tasks_;
  std::atomic<Index> next_{0}, done_{0};
  std::atomic<bool> stopped_{false};
  std::exception_ptr error_;
  Clock::time_point next_poll_ = Clock::now() + kPollInterval;
};

void Worker::checkpoint() const { team_.checkpoint(id_); }

int team_size(const Execution& execution, Index tasks) {
  require(execution.n_threads >= 1, "n_threads must be at least 1, got ", execution.n_threads);
  if (pool_is_stale) return 1;
  return static_cast<int>(std::clamp<Index>(tasks, 1, std::min(execution.n_threads, kMaxThreads)));
}

void parallel_for(const Execution& execution, Index tasks,
                  const std::function<void(Index, const Worker&)>& body) {
  const int n_threads = team_size(execution, tasks);
  Team team(execution, tasks);
  if (n_threads == 1) {
    team.work(0, body);
  } else {
#pragma omp parallel num_threads(n_threads)
    team.work(omp_get_thread_num(), body);
  }
  team.rethrow();
}

int openmp_version() { return _OPENMP; }

}  // namespace sscag

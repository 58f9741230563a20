/** Simulated time: a heap of tasks, run in order of their time and then of their making. */
export class Scheduler {
  now = 0;
  tasksRun = 0;
  #heap = [];
  #made = 0;

  after(ms, run) {
    const heap = this.#heap;
    const task = { at: this.now + ms, order: this.#made++, run };
    let i = heap.length;
    for (; i > 0 && isBefore(task, heap[(i - 1) >> 1]); i = (i - 1) >> 1) heap[i] = heap[(i - 1) >> 1];
    heap[i] = task;
  }

  /** Runs tasks for `ms`, or until `done()`. A task may call this too. Returns whether it was done. */
  run(ms, done) {
    const end = this.now + ms;
    while (!done()) {
      if (this.#heap.length === 0 || this.#heap[0].at > end) {
        this.now = Math.max(this.now, end);
        return false;
      }
      const task = this.#pop();
      this.now = task.at;
      this.tasksRun++;
      task.run();
    }
    return true;
  }

  #pop() {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (heap.length === 0) return first;
    let i = 0;
    for (let child = 1; child < heap.length; i = child, child = 2 * i + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[i] = heap[child];
    }
    heap[i] = last;
    return first;
  }
}

function isBefore(a, b) {
  return a.at < b.at || (a.at === b.at && a.order < b.order);
}

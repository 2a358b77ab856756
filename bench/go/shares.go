// How computations and busy goroutines share the threads.

package main

import (
	"math"
	"runtime"
	"sync/atomic"
	"time"
)

// meter holds one task's work and progress.
type meter struct {
	work   slice
	slices atomic.Int64
	isOver atomic.Bool
	_      [64]byte // Keeps two meters off one cache line.
}

// advance runs one slice, or returns false if the measurement is over.
func (own *meter) advance() bool {
	if own.isOver.Load() {
		return false
	}
	own.work.run()
	own.slices.Add(1)
	return true
}

func computation(own *meter) {
	for own.advance() {
	}
}

func sleeper(own *meter) {
	for own.advance() {
		time.Sleep(50 * time.Microsecond)
	}
}

func passOn(own *meter, in <-chan int, out chan<- int) {
	defer close(out)
	for token := range in {
		if !own.advance() {
			return
		}
		out <- token
	}
}

func relay(own *meter) {
	first, second := make(chan int, 1), make(chan int, 1)
	first <- 0
	go passOn(own, first, second)
	passOn(own, second, first)
}

func reader(own *meter) {
	values := make(chan int, 1)
	for own.advance() {
		values <- 0
		<-values
	}
}

type side struct {
	body  func(*meter)
	tasks int
	work  slice
}

// runTogether returns each side's slices per second, and how many tasks ended. Its own sleeps may
// end late, so it divides by the time that really passed.
func runTogether(threads int, window time.Duration, sides ...side) (rates []float64, ended int) {
	runtime.GOMAXPROCS(threads)
	meters := make([][]meter, len(sides))
	done := make(chan int)
	for index, each := range sides {
		meters[index] = make([]meter, each.tasks)
		for task := range meters[index] {
			meters[index][task].work = each.work
			go func(body func(*meter), own *meter) {
				body(own)
				done <- 1
			}(each.body, &meters[index][task])
		}
	}

	time.Sleep(window / 8)
	start := time.Now()
	for _, group := range meters {
		for task := range group {
			group[task].slices.Store(0)
		}
	}
	time.Sleep(window)
	elapsed := time.Since(start)

	for _, group := range meters {
		slices := 0.0
		for task := range group {
			slices += float64(group[task].slices.Load())
			group[task].isOver.Store(true)
		}
		rates = append(rates, math.Max(slices, 1)/elapsed.Seconds())
	}
	for _, group := range meters {
		for range group {
			ended += <-done
		}
	}
	return rates, ended
}

func share(threads int, busyTask func(*meter), n []int) {
	sides := []side{{busyTask, n[1], newSlice(n[0])}, {computation, n[2], newSlice(leafMicros)}}
	window := time.Duration(n[3]) * time.Millisecond
	threadsEach := math.Min(1, float64(threads)/float64(n[1]+n[2]))
	mixed, ended := runTogether(threads, window, sides...)
	for index, name := range []string{"busy", "computation"} {
		alone, _ := runTogether(1, window/5, sides[index])
		reportRatio(name, alone[0]*threadsEach*float64(sides[index].tasks)/mixed[index])
	}
	report("answer", ended)
}

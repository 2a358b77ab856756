// A slice is a fixed number of arithmetic steps. See bench/common/slice.hpp.

package main

import (
	"log"
	"time"
)

// A computation consists of slices of this many microseconds.
const leafMicros = 10

type slice struct {
	steps    int
	expected uint64
}

//go:noinline
func churn(steps int) uint64 {
	state := uint64(1)
	for step := 0; step < steps; step++ {
		state = (state ^ (state >> 29)) * 0x2545f491
	}
	return state
}

// newSlice measures the processor's speed, so call it before any other goroutine is busy.
func newSlice(micros int) slice {
	const trialSteps = 100000
	best := time.Hour
	for trial := 0; trial < 30; trial++ {
		start := time.Now()
		churn(trialSteps)
		if took := time.Since(start); took < best {
			best = took
		}
	}
	steps := micros * 1000 * trialSteps / int(best.Nanoseconds())
	return slice{steps, churn(steps)}
}

func (work slice) run() {
	if churn(work.steps) != work.expected {
		log.Fatal("a slice computed a wrong value")
	}
}

// Small reads of cached files. bench/driver/inputs.py describes the files.

package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"time"
)

const (
	blockBytes = 4096
	blocks     = 1024
	smallFiles = 64
)

func isBlock(bytes []byte, block int) bool {
	return len(bytes) == blockBytes && binary.LittleEndian.Uint64(bytes) == uint64(block) &&
		binary.LittleEndian.Uint64(bytes[blockBytes-8:]) == uint64(block)
}

// timeReaders gives each reader its own number. A reader returns how many of its reads were right.
func timeReaders(tasks int, reader func(first int) int) {
	start := time.Now()
	ended := make(chan int, tasks)
	for task := 0; task < tasks; task++ {
		go func(first int) { ended <- reader(first) }(task)
	}
	right := 0
	for task := 0; task < tasks; task++ {
		right += <-ended
	}
	report("ns", time.Since(start).Nanoseconds())
	report("answer", right)
}

func readAt(count, tasks int) {
	file, err := os.Open("blocks")
	check(err)
	timeReaders(tasks, func(first int) (right int) {
		buffer := make([]byte, blockBytes)
		for turn := first; turn < count; turn += tasks {
			block := turn * 7919 % blocks
			size, err := file.ReadAt(buffer, int64(block*blockBytes))
			check(err)
			if isBlock(buffer[:size], block) {
				right++
			}
		}
		return right
	})
}

func readFile(count, tasks int) {
	var paths [smallFiles]string
	for block := range paths {
		paths[block] = fmt.Sprint("block-", block)
	}
	timeReaders(tasks, func(first int) (right int) {
		for turn := first; turn < count; turn += tasks {
			block := turn % smallFiles
			bytes, err := os.ReadFile(paths[block])
			check(err)
			if isBlock(bytes, block) {
				right++
			}
		}
		return right
	})
}

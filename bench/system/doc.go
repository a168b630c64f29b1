// Package system holds the tests that run the built programs together.
package system

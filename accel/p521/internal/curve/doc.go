// Package curve multiplies points of P-521 on the kernels of package field.
// Without assembly the package is empty.
//
// Its additions are incomplete: they fail for equal points, opposite points and
// the point at infinity. Each such case gives Z = 0, and every formula keeps a
// Z of 0, so one look at a result tells whether it can be trusted. Random
// scalars meet such a case with negligible probability. Chosen ones can, and
// are reported for the caller to settle another way.
package curve

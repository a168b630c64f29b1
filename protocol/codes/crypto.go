package codes

var cryptoCodes []definition

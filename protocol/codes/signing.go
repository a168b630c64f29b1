package codes

var signingCodes []definition

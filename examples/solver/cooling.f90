! The temperature of a cooling body at ten times, by Euler's method: cooling START RATE
program cooling
  implicit none
  character(len=40) :: argument
  double precision :: temperature, rate
  integer :: step

  call get_command_argument(1, argument)
  read (argument, *) temperature
  call get_command_argument(2, argument)
  read (argument, *) rate
  if (rate < 0) error stop "the rate must not be negative"
  do step = 1, 1000
    temperature = temperature - 0.01d0 * rate * (temperature - 20)
    if (mod(step, 100) == 0) print "(D25.16)", temperature
  end do
end program cooling
